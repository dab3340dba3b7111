"""Which compartments a series, or the muting of a tPAF, refers to."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from hivjax.core.model import SEXES, Series
from hivjax.models.activity.fast.rates import SEX_OF_POOL
from hivjax.models.activity.quantities import RATIOS, USUAL_AGES, counts_needed
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.states import POOLS

# For each of n selections, the share of each compartment that it takes in: of adults, and of children.
Weights = tuple[Float[np.ndarray, "n pool level age"], Float[np.ndarray, "n sex child_age"]]


def groups_in(setting: Setting, sex: str, group: str) -> Float[np.ndarray, "pool level"]:
    """1 for the pools and levels of a sex and an activity group, which is a level or a pool of women."""
    pools = (None, *POOLS)
    return np.array(
        [
            [sex in ("both", SEXES[own]) and group in ("all", level, pool) for level in setting.levels]
            for own, pool in zip(SEX_OF_POOL, pools, strict=True)
        ],
        float,
    )


def plan_counts(
    setting: Setting, children: int, wanted: Sequence[Series]
) -> tuple[dict[str, Weights], list[list[tuple[str, int]]]]:
    """Work out which counts to take, and among whom.

    Returns the selections of people for each count, and for each series its (count, selection) pairs.
    """
    people: dict[str, dict[tuple, int]] = {}
    places = []
    for series in wanted:
        ages = series.ages or (USUAL_AGES if series.quantity in RATIOS else (0, np.inf))
        if series.quantity == "art_shortfall" and setting.art:
            ages = series.ages or setting.art.ages
        key = (series.sex, series.group, ages)
        found = [(name, people.setdefault(name, {})) for name in counts_needed(series)]
        places.append([(name, known.setdefault(key, len(known))) for name, known in found])

    def weights(sex: str, group: str, ages: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        aged = setting.share_aged(ages)
        # Children belong to no activity group yet.
        of_sex = np.array([sex in ("both", own) and group == "all" for own in SEXES[:2]])
        return groups_in(setting, sex, group)[:, :, None] * aged[children:], of_sex[:, None] * aged[:children]

    stacked = {}
    for name, known in people.items():
        adults, young = zip(*(weights(*key) for key in known), strict=True)
        stacked[name] = (np.stack(adults), np.stack(young))
    return stacked, places
