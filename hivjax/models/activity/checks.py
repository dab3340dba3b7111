"""Refusing a config file whose setting, or whose parameters in that setting, could give no epidemic."""

import math
from collections.abc import Collection

import numpy as np

from hivjax.core.errors import InputError, log
from hivjax.models.activity.model import ActivityModel
from hivjax.models.activity.rules import check_turnover
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.varying import SEXES


def check_setting(setting: Setting) -> None:
    """Refuse a setting in which no parameters could give a population or an epidemic."""
    ages = f"the model's ages, which end at {setting.age_edges[-1]:g}"
    if not setting.grouped(setting.fertility).any():
        raise InputError(f"population.fertility: nobody gives birth within {ages}.")
    youngest, oldest = setting.seed_ages
    if youngest > oldest:
        raise InputError(f"seeding.ages: give [youngest, oldest], not [{youngest}, {oldest}].")
    if oldest >= setting.age_edges[-1]:
        raise InputError(f"seeding.ages: {youngest}-{oldest} is not within {ages}.")
    if setting.population and setting.fertility[: int(setting.age_edges[setting.entry_group])].any():
        raise InputError(
            "population.fertility: with a population table, nobody gives birth before coming of age."
        )
    if setting.age_patterns and setting.desire_decline != Setting.desire_decline:
        raise InputError(
            "behaviour: with age_patterns, male_desire_decline and its like replace desire_decline."
        )
    if setting.age_preference is not None:
        men, women = setting.age_preference
        if not (men * women.T).any():
            raise InputError(
                f"mixing.age_preference: no men and women choose each other within {ages}. "
                "Rows are a person's own age, and columns the partner's."
            )
    # Solving for the growth rate refuses a fertility and mortality that have none.
    if setting.growth < -0.03:
        log.warning(
            f"With this fertility and mortality the population shrinks by {-setting.growth:.1%} a year."
        )


def check_parameters(model: ActivityModel, ranged: Collection[str], where: str) -> None:
    """Refuse parameters that do not suit the setting. `ranged` are those whose ranges the user gave."""
    setting = model.setting
    _check_debut(setting, model.space.bounds(model.space.swept)["debut_age"][1])
    if doubts := check_turnover(setting.levels, model.space.bounds(ranged)):
        log.warning(
            f"{where}: some values of {' and '.join(doubts)} cannot hold together; such runs are rejected."
        )
    if setting.levels != Setting.levels:
        usual = [
            f"{sex}_{level}_{end}" for level in setting.levels for sex in SEXES for end in ("rate", "ratio")
        ]
        usual += [f"{level}_share" for level in setting.levels]
        if kept := [n for n, p in model.space.items() if n in usual and not p.fixed and n not in ranged]:
            log.warning(
                f"{where}: these keep the values and ranges of rural Uganda's three levels: {', '.join(kept)}."
            )


def _check_debut(setting: Setting, debut_age: float) -> None:
    end, first = setting.age_edges[-1], int(debut_age)
    if debut_age >= end:
        raise InputError(f"debut_age can be {debut_age:g}, and the model's ages end at {end:g}.")
    for sex, rates in zip(SEXES, setting.debut, strict=True):
        if not rates[first : math.ceil(end)].any():
            raise InputError(
                f"behaviour.debut: no {sex} rate is above 0 from debut_age, {first}, "
                f"to the end of the model's ages, {end:g}."
            )
    youngest, oldest = setting.seed_ages
    if not np.any(setting.debut[0, first : int(oldest) + 1]):
        raise InputError(
            f"seeding.ages: no man aged {youngest}-{oldest} is sexually active, with these debut rates "
            f"and a debut_age of {first}, so HIV would never arrive."
        )
