"""Eqs. 6-17 of Shafer et al. 2014 as printed: dense arrays over every pair of groups, in NumPy.

It shares nothing with the package. People are one array over (state, strand, level, age), where strand 0 is
the men and the others are the pools of women.
"""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np


def ratio(a, b):
    return np.divide(a, b, out=np.zeros(np.broadcast(a, b).shape), where=b > 0)


def partnerships(inputs, people, pool):
    """Partnerships a year for one woman and for one man in each state, over (state, k, j, partner's k, j)."""
    offered = people * inputs.desired  # eq. 12
    own_level = np.eye(people.shape[2])[:, None, :, None]
    epsilon = inputs.epsilon[:, None, None, None]

    def wanted(strand, partners, preference):  # eq. 14
        on_offer = offered[:, partners].sum(0)
        by_level = (1 - epsilon) * own_level + epsilon * ratio(on_offer, on_offer.sum(0))
        return inputs.desired[:, strand, :, :, None, None] * by_level * preference[None, :, None, :]

    hers = wanted(1 + pool, 0, inputs.women_prefer[pool])
    his = inputs.pool_share[pool] * wanted(0, 1 + pool, inputs.men_prefer[pool])
    women_want = (people[:, 1 + pool, :, :, None, None] * hers).sum(0)
    men_want = (people[:, 0, :, :, None, None] * his).sum(0).transpose(2, 3, 0, 1)
    both = (women_want > 0) & (men_want > 0)
    balance = np.where(both, ratio(women_want, men_want), 1)  # eq. 16
    return (  # eq. 17
        hers * both * balance ** -(1 - inputs.theta),
        his * (both * balance**inputs.theta).transpose(2, 3, 0, 1),
    )


def hazards(inputs, people):
    """The terms -Δ_s' ln(1 - β_s') for the uninfected, over (partner's state, strand, level, age)."""
    offered = people * inputs.desired
    in_state = ratio(offered, offered.sum(0))
    partners = np.zeros_like(people)
    for pool in range(people.shape[1] - 1):  # eq. 13
        hers, his = partnerships(inputs, people, pool)
        partners[:, 1 + pool] += np.einsum("kjlm,slm->skj", hers[1], in_state[:, 0])
        partners[:, 0] += np.einsum("kjlm,slm->skj", his[1], in_state[:, 1 + pool])
    beta = 1 - (1 - inputs.phi) ** inputs.acts  # eq. 7
    return -partners * np.log(1 - beta)


def force(inputs, people):
    return 1 - np.exp(-hazards(inputs, people)).prod(0)  # eqs. 9 and 11


def births(inputs, people):
    return (people[:, 1:] * inputs.fertility).sum()


def derivative(inputs, people):  # eq. 6
    ageing = people / inputs.widths
    change = -ageing - (inputs.mortality + inputs.excess_mortality) * people
    change[..., 1:] += ageing[..., :-1]
    change[0, :, :, 0] += inputs.born * births(inputs, people)
    change += np.einsum("sgkhlj,sgkj->shlj", inputs.migration, people) - inputs.migration.sum((3, 4)) * people
    change[1] += inputs.debut * people[0]
    change[0] -= inputs.debut * people[0]
    change += np.einsum("stgj,sgkj->tgkj", inputs.gamma, people) - inputs.gamma.sum(1)[:, :, None] * people
    if people[2:].any():
        infections = force(inputs, people) * people[1]
        change[1] -= infections
        change[2] += infections
    return change


def table_s1(p, mortality, time):
    """The inputs for rural Uganda at `time`, typed out afresh from the paper. `mortality` is by sex and age."""
    age = np.arange(70)
    sex = [0, 1, 1]

    def steps(starts, values):
        return np.array([0.0, *values])[np.searchsorted(starts, age, side="right")]

    def ramp(year, factor):
        return 1 + (factor - 1) * np.clip((time - year) / 2, 0, 1)

    debut = [[0.032, 0.128, 0.214, 0.160, 0.096], [0.023, 0.138, 0.253, 0.184, 0.161]]
    cross = p["cross_gen_share"]
    levels = [1 - p["mid_share"] - p["high_share"], p["mid_share"], p["high_share"]]
    rates = [
        [p[f"{s}_mid_rate"] * p[f"{s}_low_ratio"], p[f"{s}_mid_rate"], p[f"{s}_high_rate"]]
        for s in ("male", "female")
    ]
    by_state = np.array([0, 1, 1, 1, 1, p["aids_partner_ratio"], 1, 1, 1])
    behaviour = ramp(p["change1_year"], p["change1_factor"]) * ramp(p["change2_year"], p["change2_factor"])
    behaviour *= ramp(p["art_year"], 1 + p["art_partner_increase"])

    stage2 = p["transmission"]
    stage1 = p["stage1_multiplier"] * stage2
    stage3 = p["stage3_ratio"] * stage1
    to_women = np.array([stage1, stage2, stage3, stage3 + p["stage4_position"] * (stage1 - stage3)])
    phi = np.array(
        [[0, 0, *to_women * p["female_to_male_ratio"], *[p["art_transmission"]] * 3]]
        + [[0, 0, *to_women, *[2 * p["art_transmission"]] * 3]] * 2
    )

    gamma = np.zeros((9, 9))
    gamma[2, 3], gamma[3, 4], gamma[4, 5], gamma[6, 8], gamma[7, 8] = 12 / 5, 1 / 7, 1 / 1.5, 0.5, 0.5
    for stage in range(int(p["art_first_stage"]), 5):
        gamma[1 + stage, 7 if stage == 4 else 6] = p["art_rate"] * (time >= p["art_year"])

    migration = np.zeros((9, 3, 3, 3, 3, 70))
    down_from_high = 1 / p["high_years"]
    up_from_mid = down_from_high * levels[2] / levels[1]
    down_from_mid = 1 / p["mid_years"] - up_from_mid if np.isfinite(p["mid_years"]) else 0
    turnover = {(2, 1): down_from_high, (1, 2): up_from_mid, (1, 0): down_from_mid}
    turnover[0, 1] = down_from_mid * levels[1] / levels[0]
    names = ("low", "mid", "high")
    turnover = {(old, new): x + p[f"{names[old]}_to_{names[new]}_rate"] for (old, new), x in turnover.items()}
    for i in range(3):
        migration[:, 2, i, 1, i] = p["cross_gen_exit"] * (age >= 25)
        for (old, new), rate in turnover.items():
            migration[1:, i, old, i, new] = rate

    gap, w = age[None] - age[:, None], p["age_gap"]
    near = 0.8 / w * ((gap >= 1) & (gap <= w)) + 0.2 / (w + 1) * ((gap <= 0) & (gap >= -w))
    active = age >= p["debut_age"]
    kernels = np.array([near, (gap >= 1) & (gap <= 30)]) * np.outer(active, active)
    hiv, aids = p["hiv_mortality"], p["aids_mortality"]
    late = hiv + p["stage3_extra_mortality"]
    return SimpleNamespace(
        widths=1.0,
        fertility=steps([15, 20, 30, 35, 40, 45, 50], [0.180, 0.333, 0.275, 0.211, 0.079, 0.028, 0]),
        born=0.5 * np.outer([1, 1 - cross, cross], levels),
        mortality=mortality[sex, None, :70],
        excess_mortality=np.array([0, 0, hiv, hiv, late, aids, hiv, aids, 0])[:, None, None, None],
        debut=np.array([steps([p["debut_age"], 16, 20, 25, 29], debut[s]) for s in sex])[:, None],
        migration=migration,
        gamma=np.broadcast_to(gamma[..., None, None], (9, 9, 3, 70)),
        desired=behaviour
        * by_state[:, None, None, None]
        * np.array(rates)[sex, :, None]
        * 0.97 ** np.maximum(age - 29, 0),
        men_prefer=ratio(kernels, kernels.sum(1, keepdims=True)).transpose(0, 2, 1),
        women_prefer=ratio(kernels, kernels.sum(2, keepdims=True)),
        pool_share=[1 - cross, cross],
        epsilon=np.full(3, p["epsilon"]),
        theta=p["theta"],
        phi=phi.T[:, :, None, None],
        acts=1.0,
    )


def any_setting(p, setting, time):
    """The inputs for a setting with levels low, mid and high, whose age groups end on whole years."""
    sex, edges = [0, 1, 1], setting.age_edges.astype(int)
    bands = [slice(low, high) for low, high in pairwise(edges)]

    def mean(by_year):
        return np.stack([by_year[..., band].mean(-1) for band in bands], axis=-1)

    year = np.arange(120)
    usual = table_s1(p | {"epsilon": 0}, np.zeros((2, 120)), time)
    gamma = np.repeat(usual.gamma[..., :1], len(bands), axis=-1)
    gamma[[2, 3, 4], [3, 4, 5]] = 1 / np.array(setting.stage_years)[:, None, None]
    gamma[[6, 7], 8] = setting.art_settling_rate
    states = ["stage1", "stage2", "stage3", "stage4", "art_new", "art_new_aids", "art_stable"]
    for (old, new), rate in setting.transitions.items():
        gamma[2 + states.index(old), 2 + states.index(new)] += mean(rate)[sex]

    migration = np.repeat(usual.migration[..., :1], len(bands), axis=-1)
    for i in range(3):
        migration[:, 2, i, 1, i] = p["cross_gen_exit"] * mean(year >= setting.cross_gen_exit_age)
        if setting.migration is not None:
            migration[1:, i, :, i] += mean(setting.migration[sex[i]])

    gap, w, older = year[None] - year[:, None], p["age_gap"], setting.older_man_share
    near = older / w * ((gap >= 1) & (gap <= w)) + (1 - older) / (w + 1) * ((gap <= 0) & (gap >= -w))
    far = (gap >= 1) & (gap <= setting.cross_gen_gap)
    women = np.array([[[k[hers, his].sum() for his in bands] for hers in bands] for k in (near, far)])
    men = women.transpose(0, 2, 1).copy()
    if setting.age_preference is not None:
        men[0], women[0] = setting.age_preference
    active = edges[1:] > p["debut_age"]
    men, women = men * np.outer(active, active), women * np.outer(active, active)

    cross, boys = p["cross_gen_share"], setting.male_births
    decline = (1 - setting.desire_decline) ** np.clip(year - setting.decline_age + 1, 0, None)
    by_level = [p.get(f"epsilon_{level}", p.get("epsilon")) for level in ("low", "mid", "high")]
    return SimpleNamespace(
        widths=np.diff(edges),
        fertility=mean(setting.fertility),
        born=np.outer([boys, (1 - boys) * (1 - cross), (1 - boys) * cross], 2 * usual.born[0]),
        mortality=mean(setting.mortality)[sex, None],
        excess_mortality=usual.excess_mortality,
        debut=mean(setting.debut * (year >= p["debut_age"]))[sex, None],
        migration=migration,
        gamma=gamma,
        desired=usual.desired[..., :1] * mean(decline),
        men_prefer=ratio(men, men.sum(2, keepdims=True)),
        women_prefer=ratio(women, women.sum(2, keepdims=True)),
        pool_share=usual.pool_share,
        epsilon=np.array(by_level),
        theta=p["theta"],
        phi=usual.phi * (1 if setting.susceptibility is None else mean(setting.susceptibility)[sex]),
        acts=1.0 if setting.acts is None else mean(setting.acts)[sex],
    )
