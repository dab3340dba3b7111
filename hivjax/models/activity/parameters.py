"""The activity model's parameters: the ranges of Table S1 (Shafer et al. 2014), and its best fit as defaults."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from hivjax.core.parameters import Parameter, Space
from hivjax.core.priors import Prior
from hivjax.models.activity.setting import Setting

_SHARE, _YEAR = (0.0, 1.0), (1000.0, 3000.0)
_RATE = "1/year"
_SEXES = ("male", "female")

# fmt: off
_HIV = (
    Parameter("hiv_mortality", 0.065, (0.04, 0.10), "excess death rate in stages 1-3", units=_RATE),
    Parameter("stage3_extra_mortality", 0, (0, 0.1), "more such deaths in stage 3", units=_RATE, swept=False),
    Parameter("aids_mortality", 1.29, (0.7, 1.3), "excess death rate in stage 4", units=_RATE),
    Parameter("transmission", 0.067, (0.01, 0.08), "probability in a partnership, man to woman, stage 2",
              limits=_SHARE, fitted=True),
    Parameter("female_to_male_ratio", 0.8209, (0.05, 0.90), "transmission to men over that to women",
              fitted=True),
    Parameter("stage1_multiplier", 4.328, (4, 9), "transmission in stage 1 over stage 2", fitted=True),
    Parameter("stage3_ratio", 0.6552, (0.25, 0.75), "transmission in stage 3 over stage 1", fitted=True),
    Parameter("stage4_position", 0.9, (0.167, 0.95), "where stage 4 lies from stage 3 (0) to stage 1 (1)",
              fitted=True),
    Parameter("seed_year", 1976, (1970, 1980), "when HIV arrives", units="year", limits=_YEAR),
    Parameter("debut_age", 14, (11, 15), "earliest age of sexual debut", units="year", limits=(0, 60),
              whole=True),
)
_BEHAVIOUR = (
    Parameter("aids_partner_ratio", 0.41, (0.2, 0.8), "factor on desired partners in stage 4"),
    Parameter("cross_gen_share", 0.31, (0, 0.5), "share of girls born into the cross-generational pool",
              limits=_SHARE),
    Parameter("cross_gen_exit", 0.06, (0, 0.10), "rate at which older women leave that pool", units=_RATE),
    Parameter("age_gap", 3, (2, 7), "widest age gap in the near-age pool", units="year", limits=(1, 30),
              whole=True),
    Parameter("epsilon", 0.66, (0, 1), "mixing by level: 0 assortative, 1 proportionate", limits=_SHARE),
    Parameter("theta", 0.98, (0, 1), "balancing: 0 men get the partnerships they want, 1 women do",
              limits=_SHARE, fitted=True),
    Parameter("change1_year", 1988.7, (1988, 1991), "start of the first behaviour change", units="year",
              limits=_YEAR),
    Parameter("change1_factor", 0.97, (0.44, 0.99), "its factor on desired partners, reached in 2 years"),
    Parameter("change2_year", 1998, (1998, 2000), "start of the second behaviour change", units="year",
              limits=_YEAR),
    Parameter("change2_factor", 1.02, (1.01, 2.01), "its factor on desired partners, reached in 2 years"),
)
_ART = (
    Parameter("art_year", 2004, (2000, 2010), "when ART arrives", units="year", limits=_YEAR, swept=False),
    Parameter("art_rate", 0, (0, 1), "rate of starting ART in each eligible stage", units=_RATE, swept=False),
    Parameter("art_first_stage", 3, None, "earliest stage eligible for ART", limits=(1, 4), whole=True),
    Parameter("art_transmission", 0.005, (0, 0.02), "probability on ART, woman to man; twice this the other way",
              limits=(0, 0.5), swept=False),
    Parameter("art_partner_increase", 0, (0, 0.5), "relative rise in desired partners that comes with ART",
              limits=(-1, math.inf), swept=False),
)
_MODEL_ERROR = Parameter("model_error", 0, (0.01, 0.6), "SD of the model's own error in each row's logit", swept=False)
# These replace `art_transmission` and `art_rate` where ART follows a programme.
_ART_PROGRAMME = tuple(replace(p, swept=False) for p in (
    Parameter("art_infectiousness", 0.08, (0.04, 0.25), "transmission on ART over stage 2", limits=_SHARE),
    Parameter("art_mortality", 0.007, (0.002, 0.02), "excess death rate when stable on ART", units=_RATE),
    Parameter("art_stop_rate", 0.08, (0.02, 0.2), "rate of stopping ART", units=_RATE),
    Parameter("art_return_rate", 0.45, (0.1, 1), "rate of returning to ART unprompted", units=_RATE),
    Parameter("stopped_progression", 0.5, (0.2, 1), "rate of reaching stage 3 after stopping ART", units=_RATE),
    Parameter("art_weight_stage1", 0.05, (0.01, 0.3), "weight of stage 1 among those who start ART"),
    Parameter("art_weight_stage2", 0.3, (0.1, 1), "the same for stage 2"),
    Parameter("art_weight_stage3", 1, (0.5, 2), "the same for stage 3"),
    Parameter("art_weight_stage4", 2, (1, 4), "the same for stage 4"),
    Parameter("art_weight_stopped", 1, (0.3, 3), "the same for those who have stopped"),
))
# With `age_patterns`, the first two replace `age_gap`, and the declines replace the setting's `desire_decline`.
_AGE_PATTERNS = (
    Parameter("age_gap_mean", 4, (0, 10), "mean years by which a near-age man is the older", units="year",
              limits=(-30, 30)),
    Parameter("age_gap_sd", 4, (1.5, 10), "standard deviation of that gap", units="year", limits=(0.5, 30)),
    *(Parameter(f"{sex}_debut_factor", 1, (0.4, 5), f"factor on the rates of debut, {sex}") for sex in _SEXES),
    *(Parameter(f"{sex}_desire_decline", 0.03, (0, 0.12), f"fall in partners with each year of age, {sex}",
                limits=(0, 0.99)) for sex in _SEXES),
    *(Parameter(f"young_{sex}_susceptibility", 1, (0.2, 4), f"factor on a {sex}'s risk at 15, fading to 1 at 30",
                limits=(0.001, 100)) for sex in _SEXES),
)
# fmt: on
# The default efficacy of each kind of prevention. That of PrEP is for tablets.
EFFICACY = {"circumcision": 0.6, "condoms": 0.8, "prep": 0.65}
# Over five years, desired partners change by a log-normal factor with this standard deviation.
KNOT_SD = 0.2

# Default and range of each level's parameters. Levels of other names take their values from the config file.
_LEVELS = {
    "male_high_rate": (68.24, (20, 90)),
    "female_high_rate": (36.62, (20, 90)),
    "male_mid_rate": (1.99, (1, 5)),
    "female_mid_rate": (2.96, (1, 5)),
    "male_low_ratio": (0.1256, (0.1, 0.5)),
    "female_low_ratio": (0.3885, (0.1, 0.5)),
    "high_share": (0.027, (0.001, 0.03)),
    "mid_share": (0.62, (0.30, 0.85)),
    "high_years": (math.inf, (2, 30)),
    "mid_years": (math.inf, (10, 60)),
}
# Table S1 gives no rates of migration. These ranges were inferred from the paper's Table 2.
_MIGRATION = {"mid_to_high_rate": (0, 0.05), "high_to_mid_rate": (0, 0.3)}


def _of_levels(levels: tuple[str, ...]) -> Iterator[Parameter]:
    """The parameters that are named after activity levels."""
    lowest, *upper = levels
    for level in reversed(upper or levels):
        for sex in ("male", "female"):
            meaning = f"desired new partners, {sex}, {level} activity"
            yield Parameter(f"{sex}_{level}_rate", math.nan, None, meaning, units=_RATE)
    for sex in ("male", "female") if upper else ():
        yield Parameter(
            f"{sex}_{lowest}_ratio", math.nan, None, f"the {lowest} rate over the {upper[0]}, {sex}"
        )
    for level in reversed(upper):
        yield Parameter(f"{level}_share", math.nan, None, f"share of births, {level} activity", limits=_SHARE)
    for level in reversed(upper):
        meaning = f"mean time at {level} activity before moving; inf is no turnover"
        yield Parameter(
            f"{level}_years", math.inf, None, meaning, units="year", limits=(0.1, math.inf), swept=False
        )
    for name, (old, new) in migration_parameters(levels).items():
        meaning = f"rate of moving from {levels[old]} to {levels[new]} activity"
        span = _MIGRATION.get(name, (0, 0.1))
        yield Parameter(name, 0, span, meaning, units=_RATE, limits=(0, 100), swept=False)


def migration_parameters(levels: tuple[str, ...]) -> dict[str, tuple[int, int]]:
    """The name of each rate between adjacent levels, with the levels that it leads from and to."""
    upward = [(lower, lower + 1) for lower in reversed(range(len(levels) - 1))]
    moves = [move for up in upward for move in (up, up[::-1])]
    return {f"{levels[old]}_to_{levels[new]}_rate": (old, new) for old, new in moves}


def activity_space(setting: Setting) -> Space:
    """The parameters for a setting's levels. A default of NaN is a value that the user has yet to give."""
    levels = [
        replace(p, default=_LEVELS[p.name][0], range=_LEVELS[p.name][1]) if p.name in _LEVELS else p
        for p in _of_levels(setting.levels)
    ]
    behaviour: list[Parameter] = []
    for p in _BEHAVIOUR:
        if p.name == "epsilon" and setting.epsilon_by_level:
            behaviour += [replace(p, name=f"epsilon_{level}") for level in setting.levels]
        else:
            behaviour.append(p)
    space = Space([*_HIV, *levels, *behaviour, *_ART, _MODEL_ERROR, *_optional(setting)])
    replaced = {"age_gap": "age_gap_mean"} if setting.age_patterns else {}
    if setting.art:
        replaced |= {"art_transmission": "art_infectiousness", "art_rate": "the ART programme"}
    unused = (
        replace(space[n], range=None, swept=False, meaning=f"unused: {by} replaces it")
        for n, by in replaced.items()
    )
    return Space([*space.values(), *unused])


def _optional(setting: Setting) -> Iterator[Parameter]:
    """The parameters that a setting has only if it asks for them."""
    yield from _AGE_PATTERNS if setting.age_patterns else ()
    for before, year in pairwise(setting.knots):
        sd = KNOT_SD * math.sqrt((year - before) / 5)
        meaning, span = (
            f"desired partners in {year} over those in {before}",
            (math.exp(-4 * sd), math.exp(4 * sd)),
        )
        yield Parameter(f"partner_change_{year}", 1, span, meaning, prior=Prior(log=True, normal=(0, sd)))
    yield from _ART_PROGRAMME if setting.art else ()
    for programme in (programme for programme in setting.programmes if programme.kind in EFFICACY):
        meaning = f"share by which {programme.name} lowers a user's risk"
        yield Parameter(
            f"{programme.name}_efficacy",
            EFFICACY[programme.kind],
            (0, 1),
            meaning,
            limits=_SHARE,
            swept=False,
        )
