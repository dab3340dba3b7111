"""Seeded settings, parameters and people, in which everything that a config file can change is changed."""

from dataclasses import replace

import numpy as np

from hivjax.ensemble.design import Design
from hivjax.models.activity.demography import OLDEST
from hivjax.models.activity.model import ActivityModel
from hivjax.models.activity.setting import PopulationTable, Programme, Setting
from hivjax.models.activity.states import compartments


def random_model(seed, levels=("low", "mid", "high"), whole_years=True):
    """Each optional input is there for some seeds and not for others."""
    rng = np.random.default_rng(seed)
    edges = np.array([0, *np.sort(rng.choice(np.arange(3, 65), 7, replace=False)), 70.0])
    edges[1:-1] += 0 if whole_years else rng.uniform(0, 0.9, 7)
    count, ages = len(levels), len(edges) - 1
    moves = [tuple(rng.choice(compartments(Setting()).infected, 2, replace=False).tolist()) for _ in range(3)]
    optional = {
        "epsilon_by_level": True,
        "transitions": {move: 0.3 * rng.random((2, OLDEST)) for move in moves},
        "migration": 0.1 * rng.random((2, count, count, OLDEST)),
        "acts": rng.uniform(1, 3, (2, count, OLDEST)),
        "susceptibility": rng.uniform(0.5, 1.2, (2, count, OLDEST)),
        "age_preference": rng.random((2, ages, ages)) * (rng.random((2, ages, ages)) < 0.8),
    }
    return ActivityModel(
        Setting(
            age_edges=edges,
            levels=levels,
            fertility=0.3 * rng.random(OLDEST) * (np.arange(OLDEST) >= 15),
            male_births=rng.uniform(0.4, 0.6),
            mortality=0.03 * rng.random((2, OLDEST)),
            debut=0.4 * rng.random((2, OLDEST)),
            desire_decline=rng.uniform(0, 0.05),
            decline_age=int(rng.integers(20, 40)),
            older_man_share=rng.random(),
            cross_gen_gap=int(rng.integers(5, 35)),
            cross_gen_exit_age=int(rng.integers(18, 35)),
            seed_share=1e-3,
            stage_years=tuple(rng.uniform(0.4, 7, 3)),
            art_settling_rate=rng.random(),
            **{name: x for at, (name, x) in enumerate(optional.items()) if (seed + at // 2) % 3 != 2},
        )
    )


def random_programmes(seed):
    """A random setting with every kind of programme, knots, age patterns and a population table."""
    rng = np.random.default_rng(seed)

    def paths(low=0.0, high=1.0):
        return tuple(
            tuple(zip((2000, 2009, 2012.5), rng.uniform(low, high, 3), strict=True)) for _ in range(2)
        )

    programmes = (
        # The last kind of path is out of reach.
        Programme("art", "art", paths(*[(0.4, 0.6), (0, 0.3), (0.97, 1)][seed % 3]), ages=(15, 49)),
        Programme("circumcision", "circumcision", paths(), "male"),
        Programme("young_women", "prep", paths(), "female", ages=(15, 24)),
        Programme("condoms", "condoms", paths(), level="high"),
    )
    table = PopulationTable(np.array([1960.0, 2000, 2050]), rng.uniform(500, 900, (3, 2, OLDEST)), (10, 64))
    changes = {"age_edges": np.array([0.0, 4, 10, 14, 20, 26, 35, 50, 70]), "age_preference": None}
    changes |= {"age_patterns": True, "knots": (1990, 2005, 2020), "population": table}
    return ActivityModel(replace(random_model(seed).setting, programmes=programmes, **changes))


def random_params(model, seed, **changes):
    """A draw over every range but those of the mean stays, which often cannot hold together."""
    names = [name for name, p in model.space.items() if p.range and not name.endswith("_years")]
    draw = {name: float(x[0]) for name, x in Design(model.space, names, seed).draw(0, 1).items()}
    # Levels with other names have no values of their own.
    unset = {name: 0.1 if name.endswith(("share", "ratio")) else 4.0 for name in model.space}
    defaults = {name: unset[name] if np.isnan(x) else x for name, x in model.space.defaults.items()}
    if "epsilon" in changes and "epsilon" not in model.space:
        changes |= dict.fromkeys((f"epsilon_{x}" for x in model.setting.levels), changes.pop("epsilon"))
    return defaults | draw | changes


def random_people(model, seed, empty=0.0):
    rng = np.random.default_rng(seed)
    shape = tuple(map(len, model.state_axes.values()))
    people = 1000 * rng.random(shape) * (rng.random(shape) >= empty)
    people[0, :, shape[2] // 2 :] = 0
    return people
