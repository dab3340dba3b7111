"""Appendix I of Shafer et al. 2014 in plain `jax.numpy`. This is the definition of the activity model.

People are counted over (sex, age, activity, stage). The sexes are male and female, and the stages are the rows of
`states.STATES`. A woman's activity is her level in the near-age pool, or else her level in the cross-generational
pool: with three levels, 0-2 and 3-5. Men have levels but no pool, so their second half is empty.

Every function takes one full set of scalar parameters. `hivjax.activity` fills in those that a user leaves out.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from hivjax.core.model import Params
from hivjax.models.activity import inputs, programmes
from hivjax.models.activity.demography import OLDEST, overlap
from hivjax.models.activity.parameters import migration_parameters
from hivjax.models.activity.schedules import Forcing, forcing_between
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.states import INACTIVE, NEWLY_INFECTED, STATES, SUSCEPTIBLE, compartments

MEN, WOMEN = 0, 1
NOT_ACTIVE, DEBUTED, JUST_INFECTED = map(
    [state.name for state in STATES].index, (INACTIVE, SUSCEPTIBLE, NEWLY_INFECTED)
)

Time = Float[ArrayLike, ""]
People = Float[Array, "sex age activity stage"]
ByGroup = Float[Array, "sex age activity"]


def rhs(t: Time, people: People, params: Params, setting: Setting) -> People:
    """Eq. 6: how fast each count changes, a year."""
    # Line 1: births, ageing and deaths. Those who age out of the oldest group leave the model.
    ageing = setting.ageing[:, None, None] * people
    change = jnp.zeros_like(ageing).at[:, 1:].set(ageing[:, :-1]) - ageing
    births = (setting.grouped(setting.fertility)[:, None, None] * people[WOMEN]).sum()
    change = change.at[:, 0, :, NOT_ACTIVE].add(births * birth_shares(params, setting))
    if (coming_of_age := _forcing(t, params, setting).coming_of_age) is not None:
        # Those who reach the entry age are as many as the population table has, however many were born.
        entry, shares = setting.entry_group, birth_shares(params, setting)
        change = change.at[:, entry].add(-ageing[:, entry - 1])
        change = change.at[:, entry, :, NOT_ACTIVE].add(
            coming_of_age[:, None] * shares / shares.sum(1, keepdims=True)
        )
    excess = jnp.array([state.excess_mortality(params) for state in compartments(setting).states])
    change -= (setting.grouped(setting.mortality)[..., None, None] + excess) * people

    # Line 2: migration between activity groups, B.
    change += _einsum("xaks,xaskl->xals", people, migration(params, setting))

    # Lines 3 and 4: debut, ϑ, and progression and treatment, γ.
    change += _einsum("xaks,xasu->xaku", people, transitions(t, params, setting))

    # Line 5: infection, λ. The printed equation has the wrong states here and on line 3.
    at_risk = jnp.array(
        [
            0.0 if state.transmission else state.susceptibility(params)
            for state in compartments(setting).states
        ]
    )
    infections = force_of_infection(t, people, params, setting)[..., None] * at_risk * people
    change = (change - infections).at[..., JUST_INFECTED].add(infections.sum(-1))

    # Beyond the paper: the starts and stops of ART that keep a programme's coverage on its path.
    return change + steered_art(t, people, change, params, setting) if setting.art else change


def steered_art(t: Time, people: People, change: People, params: Params, setting: Setting) -> People:
    """What an ART programme adds to `change`, the rest of eq. 6."""
    assert setting.art
    table, forcing = compartments(setting), _forcing(t, params, setting)
    assert forcing.coverage is not None and forcing.coverage_slope is not None
    measured = _by_activity(programmes.reach(setting, setting.art))
    counts, changes = (
        dict(zip(table.names, _einsum("xak,xaks->sx", measured, x), strict=True)) for x in (people, change)
    )
    growth, on_art = (
        jnp.array([changes[name] for name in names]).sum(0) for names in (table.infected, table.on_art)
    )
    path = (x[setting.programmes.index(setting.art)] for x in (forcing.coverage, forcing.coverage_slope))
    steered = jnp.zeros_like(people)
    for flow, rate in programmes.steered_rates(setting, params, counts, growth, on_art, *path).items():
        source, target = table.names.index(flow.source), table.names.index(flow.target)
        moving = rate[:, None, None] * people[..., source]
        steered = steered.at[..., source].add(-moving).at[..., target].add(moving)
    return steered


def force_of_infection(t: Time, people: People, params: Params, setting: Setting) -> ByGroup:
    """Eqs. 7-11: λ, the yearly rate at which an active, uninfected member of each group is infected."""
    offered = people * desired_partners(t, params, setting)
    pairs = partnerships(t, people, params, setting)

    # Eq. 13: a group's partners are in each state in proportion to the partnerships that state offers.
    in_state = _share(offered, offered.sum(-1, keepdims=True))
    of_men = _einsum("akbl,aks->bls", pairs, in_state[WOMEN])
    of_women = _einsum("akbl,bls->aks", pairs, in_state[MEN])
    own_part = _share(desired_partners(t, params, setting)[..., DEBUTED], offered.sum(-1))
    partners = jnp.stack([of_men, of_women]) * own_part[..., None]

    # Eq. 7: a partnership of ψ acts transmits with probability β = 1 - (1 - φ)^ψ.
    phi = jnp.array(
        [
            state.transmission(params) if state.transmission else (0.0, 0.0)
            for state in compartments(setting).states
        ]
    )
    phi = phi.T[:, None, None] * _for_each_group(setting.susceptibility, setting)
    log_escape = _for_each_group(setting.acts, setting) * jnp.log1p(-phi)

    # Eqs. 9 and 11: the chance of being infected by at least one of a year's partners, used as a rate.
    force = -jnp.expm1((partners * log_escape).sum(-1))

    # Beyond the paper: the young may be more or less at risk, and prevention protects those it covers.
    if setting.age_patterns:
        force *= inputs.susceptibility_by_age(setting, params)[..., None]
    coverage = _forcing(t, params, setting).coverage
    for programme, covered in zip(setting.programmes, () if coverage is None else coverage, strict=True):
        if programme is not setting.art:
            users = covered[:, None, None] * _by_activity(programmes.reach(setting, programme))
            force *= 1 - programmes.efficacy(programme, params) * users
    return force


def partnerships(
    t: Time, people: People, params: Params, setting: Setting
) -> Float[Array, "her_age her_activity his_age his_activity"]:
    """Eqs. 12-17: new partnerships a year between each group of women and each group of men, after balancing."""
    levels, theta = len(setting.levels), params["theta"]
    epsilon = inputs.epsilons(setting, params)[:, None, None]

    def wanted(own: Array, partners: Array, by_age: Array) -> Float[Array, "age level their_age their_level"]:
        """Eq. 14: what each group would form with each group of the other sex, if it had its way."""
        on_offer = _share(partners, partners.sum(-1, keepdims=True))
        by_level = (1 - epsilon) * np.eye(levels)[:, None] + epsilon * on_offer
        return own[:, :, None, None] * by_age[:, None, :, None] * by_level

    # Eq. 12: the partnerships that each group offers.
    offered = (people * desired_partners(t, params, setting)).sum(-1)
    men, pools = offered[MEN, :, :levels], jnp.split(offered[WOMEN], 2, axis=-1)
    formed = []
    for women, his_part, prefer in zip(
        pools, _pool_shares(params), age_preferences(params, setting), strict=True
    ):
        hers = wanted(women, men, prefer[WOMEN])
        his = wanted(his_part * men, women, prefer[MEN]).transpose(2, 3, 0, 1)
        # Eqs. 16 and 17: the two demands meet at a geometric mean, nearer hers as θ nears 1.
        formed.append(inputs.power(hers, theta) * inputs.power(his, 1 - theta))
    pairs = jnp.concatenate(formed, axis=1)
    return jnp.concatenate([pairs, jnp.zeros_like(pairs)], axis=-1)


def desired_partners(t: Time, params: Params, setting: Setting) -> People:
    """Δ: the new partners a year that one person wants."""
    by_activity = jnp.tile(inputs.desired_partners(setting, params), 2)[:, None, :, None]
    by_state = jnp.array([state.desire(params) for state in compartments(setting).states])
    factor = _forcing(t, params, setting).partner_factor
    return factor * by_activity * inputs.desire_by_age(setting, params)[..., None, None] * by_state


def age_preferences(params: Params, setting: Setting) -> Float[Array, "pool sex age their_age"]:
    """Eq. 3: how each age group shares its partnerships among the other sex's age groups, in each pool."""
    years, in_group = np.arange(OLDEST), overlap(setting.age_edges)
    gap = years - years[:, None]
    near, far = (
        _einsum("ay,yz,bz->ab", in_group, by_year, in_group)
        for by_year in (
            inputs.near_age_weights(setting, params, gap),
            (gap >= 1) & (gap <= setting.cross_gen_gap),
        )
    )
    given = setting.age_preference
    weights = jnp.stack([jnp.stack([near.T, near]) if given is None else given, jnp.stack([far.T, far])])
    active = inputs.may_have_partners(setting, params)
    weights *= active[:, None] * active
    return _share(weights, weights.sum(-1, keepdims=True))


def birth_shares(params: Params, setting: Setting) -> Float[Array, "sex activity"]:
    """The share of all births that goes to each sex and activity group."""
    levels = inputs.level_shares(setting, params)
    boys = setting.male_births * jnp.concatenate([levels, jnp.zeros_like(levels)])
    return jnp.stack([boys, (1 - setting.male_births) * jnp.kron(_pool_shares(params), levels)])


def migration(params: Params, setting: Setting) -> Float[Array, "sex age stage activity new_activity"]:
    """B: yearly rates of moving between activity groups. The diagonal is minus the rate of leaving."""
    levels = len(setting.levels)
    between_levels = jnp.zeros((2, len(setting.ageing), levels, levels))
    moves = inputs.migration_rates(setting, params, migration_parameters(setting.levels), turnover=True)
    for (old, new), rate in moves.items():
        between_levels = between_levels.at[..., old, new].add(rate)
    if setting.migration is not None:
        between_levels += np.moveaxis(setting.grouped(setting.migration), -1, 1)

    # Only the active change level, and they stay in their pool. Women in any state can leave the older men's pool.
    active = np.arange(len(compartments(setting).names)) != NOT_ACTIVE
    rates = jnp.kron(np.eye(2), between_levels)[:, :, None] * active[:, None, None]
    leaving = params["cross_gen_exit"] * setting.share_aged((setting.cross_gen_exit_age, OLDEST))
    return _with_exits(rates.at[WOMEN].add(leaving[:, None, None, None] * np.eye(2 * levels, k=-levels)))


def transitions(t: Time, params: Params, setting: Setting) -> Float[Array, "sex age stage new_stage"]:
    """ϑ and γ: yearly rates of moving between states. The diagonal is minus the rate of leaving."""
    art_rate = _forcing(t, params, setting).art_rate[:, None]
    moves: list[tuple[str, str, ArrayLike]] = [(INACTIVE, SUSCEPTIBLE, inputs.debut_rates(setting, params))]
    table = compartments(setting)
    for flow in (flow for flow in table.flows if not flow.steered):
        moves.append(
            (flow.source, flow.target, flow.rate(params, setting) * (art_rate if flow.starts_art else 1))
        )
    moves += [
        (source, target, setting.grouped(rate)) for (source, target), rate in setting.transitions.items()
    ]
    rates = jnp.zeros(
        (2, len(setting.ageing), len(compartments(setting).names), len(compartments(setting).names))
    )
    for source, target, rate in moves:
        rates = rates.at[..., table.names.index(source), table.names.index(target)].add(rate)
    return _with_exits(rates)


def initial_state(params: Params, setting: Setting) -> People:
    """The people at `seed_year`: the stable population, with a few of its active young men just infected.

    The paper runs for a century without HIV. In the limit every count grows at one rate, r. Putting r · I for
    the left side of eq. 6 then gives each age group from the one before it.
    """
    debut, moves = inputs.debut_rates(setting, params)[..., None], migration(params, setting)
    exits = setting.growth + setting.ageing + setting.grouped(setting.mortality)

    def settle(inflow: Array, exits: Array, moves: Array) -> Float[Array, "sex activity"]:
        system = exits[..., None] * np.eye(inflow.shape[-1]) - moves.mT
        return jnp.linalg.solve(system, inflow[..., None])[..., 0]

    def next_age(ageing_in: Array, age: Array) -> tuple[Array, Array]:
        leaving, debuting = jnp.asarray(exits)[:, age, None], debut[:, age]
        inactive = settle(ageing_in[0], leaving + debuting, moves[:, age, NOT_ACTIVE])
        active = settle(ageing_in[1] + debuting * inactive, leaving, moves[:, age, DEBUTED])
        both = jnp.stack([inactive, active])
        return jnp.asarray(setting.ageing)[age] * both, both

    newborn = inputs.births_at_seeding(setting, params) * birth_shares(params, setting)
    by_age = lax.scan(
        next_age, jnp.stack([newborn, jnp.zeros_like(newborn)]), jnp.arange(len(setting.ageing))
    )[1]
    scale = inputs.population_scale(setting, params)[..., None] if setting.population else 1
    inactive, active = by_age.transpose(1, 2, 0, 3) * scale

    seeded = active.at[WOMEN].set(0) * setting.seed_share * setting.share_aged(setting.seed_ages)[:, None]
    counts = {INACTIVE: inactive, SUSCEPTIBLE: active - seeded, NEWLY_INFECTED: seeded}
    return jnp.stack(
        [counts.get(name, jnp.zeros_like(active)) for name in compartments(setting).names], axis=-1
    )


def _pool_shares(params: Params) -> Float[Array, " pool"]:
    """The shares of girls born into the two pools. Men divide their partnerships in the same way."""
    return jnp.array([1 - params["cross_gen_share"], params["cross_gen_share"]])


def _for_each_group(values: Float[np.ndarray, "sex level year_of_age"] | None, setting: Setting) -> ArrayLike:
    """An optional input by sex, level and age, over (sex, age, activity, 1). It is 1 where the setting has none."""
    return 1.0 if values is None else _by_activity(setting.grouped(values))[..., None]


def _by_activity(values: Float[np.ndarray, "sex level age"]) -> Float[np.ndarray, "sex age activity"]:
    return np.tile(values.mT, 2)


def _forcing(t: Time, params: Params, setting: Setting) -> Forcing:
    return forcing_between(setting, params, None, jnp.asarray(t), jnp.asarray(t))


def _with_exits(rates: Float[Array, "*group old new"]) -> Float[Array, "*group old new"]:
    return rates - rates.sum(-1, keepdims=True) * np.eye(rates.shape[-1])


def _share(part: Array, whole: Array) -> Array:
    """part / whole, and 0 for a share of next to nobody, whose square would underflow in a float32 gradient."""
    anyone = whole > 1e-15
    return jnp.where(anyone, part / jnp.where(anyone, whole, 1), 0)


def _einsum(subscripts: str, *operands: ArrayLike) -> Array:
    # By default a recent GPU multiplies float32 matrices to only three digits.
    return jnp.einsum(subscripts, *operands, precision="highest")
