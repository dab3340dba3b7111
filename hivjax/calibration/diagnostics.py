"""How far a sample of particles can be trusted.

Resampling makes copies, and moves part them only gradually. So weights alone, which are equal after resampling, say
nothing. These measures look at how alike the relatives still are.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import stats

GROUPS = 4
# Families are compared only as far back as there are this many, since fewer would give too noisy a variance.
FEWEST_FAMILIES = 100
# How often a sound sample may be taken for one whose groups disagree.
FALSE_ALARMS = 0.001

Values = Float[np.ndarray, "particle value"]


def groups_of(count: int) -> list[np.ndarray]:
    """The rows of each group of particles. No particle is ever copied into another group."""
    return np.array_split(np.arange(count), GROUPS)


def effective_size(values: Values, ancestors: Int[np.ndarray, "resampling particle"]) -> float:
    """How many independent draws would give as precise a mean, for the worst of `values`.

    Particles that descend from one ancestor form a family, and families are nearly independent. A mean's variance
    therefore follows from the families' totals (Olsson and Douc 2019). This takes the worst of every depth of
    ancestry, and of the groups where they disagree, so it errs low.
    """
    count = len(values)
    deviations = (values - values.mean(0))[:, np.ptp(values, axis=0) > 0]
    if not deviations.size:
        return 1.0
    deviations /= deviations.std(0)
    size = float(count)
    for depth, families in enumerate(ancestors):
        members = np.bincount(families)
        distinct = count**2 / (members**2).sum()
        if depth > 1 and distinct < FEWEST_FAMILIES:
            break
        totals = np.zeros((len(members), deviations.shape[1]))
        np.add.at(totals, families, deviations)
        # The deviations are from the sample's own mean, which takes up one family's worth of their variance.
        size = min(size, count**2 / max((totals**2).sum(0).max(), 1) * max(1 - 1 / distinct, 1 / count))
    return max(size, 1.0)


def disagreement(values: Values, size: float) -> tuple[np.ndarray, float]:
    """Which `values` differ between the groups by more than an effective `size` explains, and the size that would."""
    means = np.array([values[group].mean(0) for group in groups_of(len(values))])
    between = means.var(0, ddof=1) / np.maximum(values.var(0), 1e-300)
    disagree = (
        stats.chi2.sf(between * size / GROUPS * (GROUPS - 1), GROUPS - 1) < FALSE_ALARMS / values.shape[1]
    )
    return disagree, float(GROUPS / between.max()) if disagree.any() else size
