"""The activity model's parameters: the ranges of Table S1 (Shafer et al. 2014), and its best fit as defaults."""

import math
from collections.abc import Iterator
from dataclasses import replace

from hivjax.core.parameters import Parameter, Space
from hivjax.models.activity.setting import Setting

_SHARE, _YEAR = (0.0, 1.0), (1000.0, 3000.0)
_RATE = "1/year"

# fmt: off
_HIV = (
    Parameter("hiv_mortality", 0.065, (0.04, 0.10), "excess death rate in stages 1-3", units=_RATE),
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
# fmt: on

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
    return Space([*_HIV, *levels, *behaviour, *_ART])
