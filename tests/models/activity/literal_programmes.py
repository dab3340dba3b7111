"""Programmes, knots, age patterns and a population table, added to `literal` in the slowest and plainest way."""

from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from tests.models.activity import literal

SEX = [0, 1, 1]
STAGE1, STAGE2, STAGE3, STAGE4, NEW, NEW_AIDS, STABLE, STOPPED = range(2, 10)
STOPS = {NEW: STOPPED, NEW_AIDS: STAGE4, STABLE: STOPPED}
YEAR = np.arange(120)


def coverage(programme, time):
    return np.array([np.interp(time, *np.transpose(path)) for path in programme.coverage])[SEX]


def derivative(p, setting, time, people):
    bands = [slice(low, high) for low, high in pairwise(setting.age_edges.astype(int))]

    def mean(by_year):
        return np.stack([by_year[..., band].mean(-1) for band in bands], axis=-1)

    def by_sex(name):
        return np.array([p[name.format(sex)] for sex in ("male", "female")])[SEX, None, None]

    def reach(programme):
        sexes = np.array([programme.sex in (sex, "both") for sex in ("male", "female")])[SEX]
        levels = np.array([programme.level in (level, "all") for level in setting.levels])
        return (
            sexes[:, None, None]
            * levels[:, None]
            * mean((programme.ages[0] <= YEAR) & (programme.ages[1] >= YEAR))
        )

    given = literal.any_setting(p | {"art_rate": 0}, setting, time)
    # Those who have stopped ART are as in stage 2, until they progress or return.
    ten = [*range(9), STAGE2]
    given.phi, given.migration = given.phi[ten], given.migration[ten]
    given.phi[NEW:STOPPED] = p["art_infectiousness"] * given.phi[STAGE2]
    given.excess_mortality = given.excess_mortality[ten]
    given.excess_mortality[STABLE] = p["art_mortality"]
    given.gamma = np.pad(given.gamma, [(0, 1), (0, 1), (0, 0), (0, 0)])
    for old, new in STOPS.items():
        given.gamma[old, new] += p["art_stop_rate"]
    given.gamma[STOPPED, NEW], given.gamma[STOPPED, STAGE3] = p["art_return_rate"], p["stopped_progression"]

    steps = [1, *(p[f"partner_change_{year}"] for year in setting.knots[1:])]
    decline = (1 - by_sex("{}_desire_decline")) ** np.clip(YEAR - setting.decline_age + 1, 0, None)
    given.desired = (
        given.desired[ten, ..., :1] * mean(decline) * np.interp(time, setting.knots, np.cumprod(steps))
    )
    given.debut = given.debut * by_sex("{}_debut_factor")
    near = np.exp(-(((YEAR - YEAR[:, None] - p["age_gap_mean"]) / p["age_gap_sd"]) ** 2) / 2)
    active = setting.age_edges[1:] > p["debut_age"]
    near = np.array([[near[hers, his].sum() for his in bands] for hers in bands]) * np.outer(active, active)
    given.women_prefer[0], given.men_prefer[0] = (
        literal.ratio(x, x.sum(1, keepdims=True)) for x in (near, near.T)
    )
    change = literal.derivative(given, people)

    art, *prevention = setting.programmes
    at_risk = mean(by_sex("young_{}_susceptibility") ** np.clip((29.5 - YEAR) / 15, 0, 1))
    for programme in prevention:
        users = coverage(programme, time)[:, None, None] * reach(programme)
        at_risk = at_risk * (1 - p[f"{programme.name}_efficacy"] * users)
    prevented = (1 - at_risk) * literal.force(given, people) * people[1]
    change[1] += prevented
    change[STAGE1] -= prevented

    entry, table = setting.age_edges.tolist().index(10), setting.population
    change[..., entry] -= people[..., entry - 1] / given.widths[entry - 1]
    for strands, sex in (([0], 0), ([1, 2], 1)):
        cohort = np.interp(time + 2.5, table.years, table.people[:, sex, 10:15].mean(1))
        change[0, strands, :, entry] += cohort * given.born[strands] / given.born[strands].sum()
        path = [coverage(art, time + shift)[strands[0]] for shift in (0, 1e-3)]
        change[:, strands] += steered(p, people[:, strands], change[:, strands], reach(art)[strands], *path)
    return change


def steered(p, people, change, measured, now, soon):
    """One sex's starts or stops of ART, found by a search for the effort at which coverage changes as it should."""
    starts = {STAGE1: NEW, STAGE2: NEW, STAGE3: NEW, STAGE4: NEW_AIDS, STOPPED: NEW}
    weights = [p[f"art_weight_{name}"] for name in ("stage1", "stage2", "stage3", "stage4", "stopped")]

    def moves(effort):
        moved = np.zeros_like(people)
        rates = np.minimum(effort * np.array(weights), 4) if effort > 0 else [min(-effort, 6)] * 3
        for (old, new), rate in zip((starts if effort > 0 else STOPS).items(), rates, strict=True):
            moved[old] -= rate * people[old]
            moved[new] += rate * people[old]
        return moved

    def surplus(effort):
        (treated, infected), (more_treated, more_infected) = (
            ((measured * x[NEW:STOPPED]).sum(), (measured * x[STAGE1:]).sum())
            for x in (people, change + moves(effort))
        )
        rise = (more_treated * infected - treated * more_infected) / infected**2
        # A gap closes at 3 a year, besides being diluted as the number with HIV grows.
        return rise - (soon - now) / 1e-3 - (3 + more_infected / infected) * (now - treated / infected)

    if surplus(-6) * surplus(1e4) > 0:
        return moves(1e4 if surplus(0) < 0 else -6)
    return moves(brentq(surplus, -6, 1e4, xtol=1e-14))
