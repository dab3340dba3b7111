"""The factorised activity model in Numba, with hivjax's scheme, steps and savings: the compiled peer.

It is written for speed alone. Table S1's structure is wired in, 8 members share each vector instruction, members
with one age gap run together, and a stage updates the people in place. It has no ART and no gradients.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np

from benchmarks.common import CORES, MODEL, TIMES, Timing, draws
from benchmarks.peers.lanes import (
    MEMBERS,
    at_least,
    inlined,
    lane,
    larger,
    load,
    power,
    same,
    saturate,
    smaller,
    zeros,
)
from hivjax.core.columns import rows_of
from hivjax.core.integrator import plan_steps

F = np.float32
YOUNGEST, AGES, FAR = 11, 59, 30
MORTALITY, CHILD_MORTALITY = (
    F(MODEL.setting.mortality[:, YOUNGEST:]),
    F(MODEL.setting.mortality[:, :YOUNGEST]),
)
DEBUT, FERTILITY = F(MODEL.setting.debut[:, YOUNGEST:]), F(MODEL.setting.fertility[YOUNGEST:])
DECLINE = F(0.97 ** np.maximum(np.arange(AGES) + YOUNGEST - 29, 0))
GROWTH = F(MODEL.setting.growth)
FRACTIONS, PROGRESSION = F([1 / 4, 1 / 3, 1 / 2, 1]), F([0, 12 / 5, 1 / 7, 1 / 1.5, 0])
# People are (age + 1, pool, level, state). The inactive have a level of their own, with one state.
INACTIVE = 3
# Mixing works on (pool of women, sex, age + FAR, row): three levels' `across` factors, then their `within` ones.
new_people, new_children = zeros(AGES + 1, 3, 4, 5), zeros(2, YOUNGEST + 1)
new_rows, new_by_age, new_cells = zeros(2, 2, AGES + 2 * FAR + 1, 6), zeros(AGES, 4), zeros(AGES, 3, 3)
new_table = zeros(3, 5)


class Inputs(NamedTuple):
    """Arrays over (block, ..., member)."""

    theta: np.ndarray
    epsilon: np.ndarray
    gap: np.ndarray
    debut_age: np.ndarray
    pool_exit: np.ndarray
    seed_year: np.ndarray
    aids_desire: np.ndarray
    changes: np.ndarray
    levels: np.ndarray
    born: np.ndarray
    desired: np.ndarray
    posed: np.ndarray
    exits: np.ndarray


def inputs_of(p):
    one, cross = np.ones_like(p["theta"]), p["cross_gen_share"]
    men, women = (
        [p[f"{sex}_mid_rate"] * p[f"{sex}_low_ratio"], p[f"{sex}_mid_rate"], p[f"{sex}_high_rate"]]
        for sex in ("male", "female")
    )
    first = p["stage1_multiplier"]
    third = first * p["stage3_ratio"]
    risks = p["transmission"] * np.array(
        [0 * one, first, one, third, third + p["stage4_position"] * (first - third)]
    )
    posed = -np.log1p(-np.array([risks, *[risks * p["female_to_male_ratio"]] * 2]))
    posed[:, 4] *= p["aids_partner_ratio"]
    plain = ("theta", "epsilon", "age_gap", "debut_age", "cross_gen_exit", "seed_year", "aids_partner_ratio")
    arrays = [
        *(p[name] for name in plain),
        [p[f"change{i}_{part}"] for i in (1, 2) for part in ("year", "factor")],
        [1 - p["mid_share"] - p["high_share"], p["mid_share"], p["high_share"]],
        [one, 1 - cross, cross],
        [men, women, women],
        posed,
        PROGRESSION[:, None] + [0 * one, *[p["hiv_mortality"]] * 3, p["aids_mortality"]],
    ]
    blocks = (F(x).reshape(*np.shape(x)[:-1], -1, MEMBERS) for x in arrays)
    return Inputs(*(np.ascontiguousarray(np.moveaxis(x, -2, 0)) for x in blocks))


@inlined
def mix(source, mixed, gap, widest):
    """Sum each sex's rows over the ages of the other's partners."""
    older, younger, none = 0.8 / gap, 0.2 / (gap + 1), same(0, 0)
    for sex in range(2):
        sign = 1 if sex else -1
        for a in range(FAR, FAR + AGES):
            r0 = r1 = r2 = r3 = r4 = r5 = none
            for apart in range(-widest, widest + 1):
                weight = (older if apart > 0 else younger) * at_least(gap, abs(apart))
                x = source[0, 1 - sex, np.uint64(a + sign * apart)]
                r0, r1, r2 = r0 + weight * x[0], r1 + weight * x[1], r2 + weight * x[2]
                r3, r4, r5 = r3 + weight * x[3], r4 + weight * x[4], r5 + weight * x[5]
            out = mixed[0, sex, a]
            out[0], out[1], out[2], out[3], out[4], out[5] = r0, r1, r2, r3, r4, r5
    # The cross-generational window slides along, toward the ages at which its sums are largest.
    for row in range(6):
        his = hers = none
        for i in range(AGES):
            up, down = FAR + i, FAR + AGES - 1 - i
            mixed[1, 0, up, row], mixed[1, 1, down, row] = his, hers
            his += source[1, 1, up, row] - source[1, 1, up - FAR, row]
            hers += source[1, 0, down, row] - source[1, 0, down + FAR, row]


@inlined
def mean_change(t0, t1, year, factor):
    low, high = smaller(larger(t0 - year, 0), 2), smaller(larger(t1 - year, 0), 2)
    area = (high * high - low * low) / 4 + larger(t1 - year, 2) - larger(t0 - year, 2)
    return 1 + (factor - 1) * area / (t1 - t0)


@inlined
def infect(x, posed, factors, source, mixed, gap, widest, infected):
    for a in range(AGES):
        for g in range(3):
            for k in range(3):
                n = x[a + 1, g, k]
                carriers = posed[g, 1] * n[1] + posed[g, 2] * n[2] + posed[g, 3] * n[3] + posed[g, 4] * n[4]
                sex = min(g, 1)
                for pool in range(g - sex, 2 - g % 2):
                    source[pool, sex, FAR + a, k] = factors[pool, sex, a, k] * carriers
                    source[pool, sex, FAR + a, 3 + k] = factors[pool, sex, a, 3 + k] * carriers
    mix(source, mixed, gap, widest)
    for a in range(AGES):
        for g in range(3):
            for k in range(3):
                hazard, sex = same(0, 0), min(g, 1)
                for pool in range(g - sex, 2 - g % 2):
                    m, own = mixed[pool, sex, FAR + a], factors[pool, sex, a]
                    hazard += own[k] * (m[0] + m[1] + m[2] - m[k]) + own[3 + k] * m[3 + k]
                infected[a, g, k] = saturate(hazard) * x[a + 1, g, k, 0]


@inlined
def advance(y, x, new, part, out, debut, exits, levels, infected):
    """new = y + part · the derivative at x. The order of the loops lets `new` be either of those."""
    for a in range(AGES - 1, -1, -1):
        for g in range(3):
            joining, starting = out[a, 3], debut[a, g] * x[a + 1, g, INACTIVE, 0]
            for k in range(3):
                n = x[a + 1, g, k]
                for s in range(4, -1, -1):
                    change = x[a, g, k, s] - (out[a, g] + exits[0, s]) * n[s]
                    if g == 1:
                        change += joining * x[a + 1, 2, k, s]
                    if s > 1:
                        change += PROGRESSION[s - 1] * n[s - 1]
                    else:
                        change += infected[a, g, k] if s else starting * levels[0, k] - infected[a, g, k]
                    new[a + 1, g, k, s] = y[a + 1, g, k, s] + part * change
            change = x[a, g, INACTIVE, 0] - out[a, g] * x[a + 1, g, INACTIVE, 0] - starting
            if g == 1:
                change += joining * x[a + 1, 2, INACTIVE, 0]
            new[a + 1, g, INACTIVE, 0] = y[a + 1, g, INACTIVE, 0] + part * change


# Without its runtime, Numba counts no references to the rows of arrays.
@numba.njit(fastmath=True, error_model="numpy", _nrt=False)
def run(p, block, steps, found):
    theta, epsilon, gap = load(p.theta[block]), load(p.epsilon[block]), load(p.gap[block])
    widest, aids_desire = int(p.gap[block, -1]), load(p.aids_desire[block])
    levels, born, desired, posed, exits = new_table(), new_table(), new_table(), new_table(), new_table()
    for g in range(3):
        levels[0, g], born[0, g] = load(p.levels[block, g]), load(p.born[block, g])
        for s in range(5):
            posed[g, s], exits[0, s] = load(p.posed[block, g, s]), load(p.exits[block, s])
            desired[g, s] = load(p.desired[block, g, s % 3])

    out, debut, scales = new_by_age(), new_by_age(), new_by_age()
    source, mixed, factors = new_rows(), new_rows(), new_rows()
    for a in range(AGES):
        active = at_least(a + YOUNGEST, load(p.debut_age[block]))
        out[a, 3] = at_least(a + YOUNGEST, 25) * load(p.pool_exit[block])
        for g in range(3):
            debut[a, g] = DEBUT[min(g, 1), a] * active
            out[a, g] = 1 + MORTALITY[min(g, 1), a] + (g == 2) * out[a, 3]
        for i in range(4):
            source[i // 2, i % 2, FAR + a, 0] = active
    mix(source, mixed, gap, widest)
    for a in range(AGES):
        for i in range(4):
            pool, sex = i // 2, i % 2
            reached = mixed[pool, sex, FAR + a, 0]
            scale = power(larger(reached, 1e-9), 0 - theta if sex else theta - 1) * at_least(reached, 1e-9)
            scale *= source[0, 0, FAR + a, 0]
            scales[a, i] = scale if sex else scale * power(larger(born[0, 1 + pool], 1e-20), 1 - theta)

    y, x, children, young = new_people(), new_people(), new_children(), new_children()
    for sex in range(2):
        children[sex, 0] = same(2e4, 0)
        for a in range(YOUNGEST):
            children[sex, a + 1] = children[sex, a] / (GROWTH + 1 + CHILD_MORTALITY[sex, a])
    for g in range(2, -1, -1):
        y[0, g, INACTIVE, 0] = born[0, g] * children[min(g, 1), YOUNGEST]
        for a in range(AGES):
            joining = (g == 1) * out[a, 3]
            inflow = y[a, g, INACTIVE, 0] + joining * y[a + 1, 2, INACTIVE, 0]
            y[a + 1, g, INACTIVE, 0] = inactive = inflow / (GROWTH + out[a, g] + debut[a, g])
            for k in range(3):
                inflow = y[a, g, k, 0] + joining * y[a + 1, 2, k, 0] + debut[a, g] * levels[0, k] * inactive
                y[a + 1, g, k, 0] = inflow / (GROWTH + out[a, g])
    for a in range(21 - YOUNGEST, 31 - YOUNGEST):
        for k in range(3):
            y[a, 0, k, 1] = 1e-6 * y[a, 0, k, 0]

    before, offered, infected = new_cells(), new_cells(), new_cells()
    last = last_births = same(0, 0)
    reported, changes = 0, p.changes[block]
    for opens, closes, place, among in steps:
        begin = larger(opens, load(p.seed_year[block]))
        h = (closes - begin) / among
        t0, ahead = begin + place * h, at_least(last, 1e-9) * h / (2 * larger(last, h / 4))
        behaviour = mean_change(t0, t0 + h, load(changes[0]), load(changes[1]))
        behaviour *= mean_change(t0, t0 + h, load(changes[2]), load(changes[3]))
        births = same(0, 0)
        for g in range(3):
            sex = min(g, 1)
            exponent = 1 - theta if g else theta
            mixing = power(larger(epsilon, 1e-20), 1 - exponent)
            for a in range(AGES):
                everyone = y[a + 1, g, INACTIVE, 0]
                for k in range(3):
                    n = y[a + 1, g, k]
                    for s in range(5):
                        n[s] = larger(n[s], 0)
                    well = n[0] + n[1] + n[2] + n[3]
                    everyone, now = everyone + well + n[4], well + aids_desire * n[4]
                    middle = larger(now + ahead * (now - before[a, g, k]), now * 0.5)
                    offered[a, g, k], before[a, g, k] = desired[g, k] * DECLINE[a] * middle + 1e-9, now
                births += sex * FERTILITY[a] * everyone
            for a in range(AGES):
                scarcity = 1 / (offered[a, g, 0] + offered[a, g, 1] + offered[a, g, 2])
                across = mixing * power(scarcity, exponent)
                for k in range(3):
                    within = power((1 - epsilon) / offered[a, g, k] + epsilon * scarcity, exponent)
                    wish = desired[g, k] * DECLINE[a] * (same(1, 0) if g else behaviour)
                    for pool in range(g - sex, 2 - g % 2):
                        scale = wish * scales[a, 2 * pool + sex]
                        factors[pool, sex, a, k], factors[pool, sex, a, 3 + k] = (
                            scale * across,
                            scale * within,
                        )
        for sex in range(2):
            children[sex, 0] = 0.5 * (births + ahead * (births - last_births))
            for a in range(YOUNGEST + 1):
                young[sex, a] = children[sex, a]
        last, last_births = h, births

        for stage in range(4):
            guess, new, part = x if stage else y, y if stage == 3 else x, h * FRACTIONS[stage]
            infect(guess, posed, factors, source, mixed, gap, widest, infected)
            for g in range(3):
                guess[0, g, INACTIVE, 0] = born[0, g] * young[min(g, 1), YOUNGEST]
            advance(y, guess, new, part, out, debut, exits, levels, infected)
            for sex in range(2):
                for a in range(YOUNGEST, 0, -1):
                    change = young[sex, a - 1] - (1 + CHILD_MORTALITY[sex, a - 1]) * young[sex, a]
                    young[sex, a] = children[sex, a] + part * change
        for sex in range(2):
            for a in range(YOUNGEST + 1):
                children[sex, a] = young[sex, a]
        if place + 1 == among:
            ill = well = same(0, 0)
            for a in range(16 - YOUNGEST, 56 - YOUNGEST):
                for g in range(3):
                    well += y[a, g, INACTIVE, 0]
                    for k in range(3):
                        n = y[a, g, k]
                        well, ill = well + n[0], ill + n[1] + n[2] + n[3] + n[4]
            for member in range(MEMBERS):
                found[block * MEMBERS + member, reported] = lane(ill / (ill + well), member)
            reported += 1


@numba.njit(nogil=True)
def run_blocks(p, blocks, steps, found):
    for block in blocks:
        run(p, block, steps, found)


def prevalence(columns, step):
    """Over (draw, time), with a thread on each core."""
    order = np.argsort(columns["age_gap"], kind="stable")
    p = inputs_of({name: x[order] for name, x in columns.items()})
    steps, found = np.array(plan_steps(1970, TIMES, step)).T.copy(), np.zeros((len(order), len(TIMES)))
    shares = [np.arange(core, len(p.theta), CORES) for core in range(CORES)]
    with ThreadPoolExecutor(CORES) as pool:
        list(pool.map(lambda blocks: run_blocks(p, blocks, steps, found), shares))
    return found[np.argsort(order)]


def numba_factorised():
    columns = draws(32_768)
    for step in (MODEL.screening_step, 0.5):
        began = time.perf_counter()
        prevalence(rows_of(columns, slice(MEMBERS)), step)
        compiled = time.perf_counter()
        found = prevalence(columns, step)
        yield f"step {step:g}", Timing(len(found) / (time.perf_counter() - compiled), compiled - began, found)
