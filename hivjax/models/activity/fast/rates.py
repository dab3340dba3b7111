"""The kernel's state, and its inputs, built from the tables of states and flows for a batch of parameter sets.

An axis marked # may have length 1, so an input costs only as much as it varies.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hivjax._xla.fusion import tiled, total
from hivjax.core.model import Params
from hivjax.models.activity import inputs, programmes
from hivjax.models.activity.demography import OLDEST
from hivjax.models.activity.fast.layout import PLAIN, Layout
from hivjax.models.activity.fast.mixing import AgeMixing, age_mixing
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.states import INACTIVE, NEWLY_INFECTED, SUSCEPTIBLE, compartments

MEN, NEAR_AGE, CROSS_GENERATIONAL = range(3)
SEX_OF_POOL = [0, 1, 1]

Cells = Float[Array, "pool level age member"]
Input = Float[Array, " #pool #level #age #member"]
Rate = Input | float
# For each level, the one that it exchanges people with: itself, if none.
Partners = tuple[int, ...]


class Counts(NamedTuple):
    """Numbers of people.

    Attributes:
        children: The age groups too young to have sex, give birth or change pool.
        people: The older age groups, by the name of their state. The inactive have a single level.
    """

    children: Float[Array, "sex child_age member"]
    people: dict[str, Cells]


class Structure(NamedTuple):
    """What a batch's arrays must hold. Leaving the rest out changes no result beyond rounding.

    Attributes:
        children: How many of the youngest age groups hold only children, in every set.
        widest_gap: The largest `age_gap`.
        art: Whether anyone starts ART.
        turnover: Whether any level has a finite mean stay.
        moves: The rates of migration that can be above 0.
    """

    children: int
    widest_gap: int
    art: bool
    turnover: bool
    moves: tuple[str, ...]


class Rates(NamedTuple):
    """All the inputs that do not change with time. Mappings are by state, and hold only the active states.

    Attributes:
        born: Each pool's share of its sex's births.
        levels: Each level's share of those who debut.
        pool_exit: The rate at which women leave the cross-generational pool for the near-age one.
        migration: B, as exchanges between levels. A key gives each level's partner, and its value the rate at which
            people leave that level for it.
        flows: Rates by (state left, state joined). `art_flows` are multiples of the ART rate of the moment.
        desired: New partners a year that the susceptible want. `desire` is each state's factor on that.
        susceptibility: For each uninfected state, its factor on the force of infection.
        hazard: For each infected state, -ln(1 - φ) for one act with a partner in it, by the sex at risk.
        at_risk: A factor on the force of infection, by age.
        reach: For each programme, the share of each group that it is for.
        efficacy: For each programme of prevention, by its place among the programmes.
        muted: For a tPAF, 1 for the infected who stop transmitting.
    """

    fertility: Float[Array, " age #member"]
    sex_shares: Float[Array, "sex 1 1"]
    child_ageing: Float[Array, "child_age 1"]
    child_mortality: Float[Array, "sex child_age 1"]
    ageing: Float[Array, " #age 1"]
    born: Float[Array, "pool 1 1 member"]
    levels: Float[Array, "1 level 1 member"]
    debut: Input
    mortality: Input
    excess_mortality: Mapping[str, Rate]
    pool_exit: Input
    migration: Mapping[Partners, Input]
    flows: Mapping[tuple[str, str], Rate]
    art_flows: Mapping[tuple[str, str], Rate]
    desired: Cells
    desire: Mapping[str, Rate]
    susceptibility: Mapping[str, Rate]
    mixing: tuple[AgeMixing, ...]
    epsilon: Float[Array, " #level 1 member"]
    theta: Float[Array, " member"]
    hazard: Mapping[str, Float[Array, " sex #level #age member"]]
    acts: Rate
    at_risk: Rate
    reach: tuple[Input, ...]
    efficacy: Mapping[int, Input]
    muted: Mapping[str, Rate] = {}
    layout: Layout = PLAIN

    def packed(self, layout: Layout) -> "Rates":
        """The same rates, to multiply arrays that are in `layout`."""
        if layout == PLAIN:
            return self
        kept = (
            "sex_shares",
            "child_ageing",
            "child_mortality",
            "born",
            "mixing",
            "hazard",
            "muted",
            "layout",
        )
        changed = {
            name: jax.tree.map(layout.pack, x) for name, x in self._asdict().items() if name not in kept
        }
        mixing = tuple(
            AgeMixing(kernel.packed(layout), layout.pack(hers), layout.pack(his))
            for kernel, hers, his in self.mixing
        )
        return self._replace(**changed, mixing=mixing, layout=layout)


def by_pool(by_sex: Float[Array, " sex *rest"]) -> Float[Array, " pool *rest"]:
    """The men's value, and then the women's for each of their pools."""
    return jnp.stack([by_sex[sex] for sex in SEX_OF_POOL])


def on_cells(by_sex: Float[Array, "sex member"], like: Cells) -> Input:
    """A value for each sex and member, ready to multiply arrays such as `like`."""
    return tiled(by_pool(by_sex)[:, None, None], like)


def reachable_states(setting: Setting, art: bool) -> set[str]:
    """The names of the active states that anyone can be in."""
    moves = [(flow.source, flow.target) for flow in compartments(setting).flows if art or not flow.starts_art]
    reached = {SUSCEPTIBLE, NEWLY_INFECTED}
    while new := {target for source, target in (*moves, *setting.transitions) if source in reached} - reached:
        reached |= new
    return reached - {INACTIVE}


def build_rates(setting: Setting, params: Params, structure: Structure) -> Rates:
    """The inputs for parameters that each have a member axis."""
    adults, young = slice(structure.children, None), slice(structure.children)
    reached = reachable_states(setting, structure.art)
    states = [state for state in compartments(setting).states if state.name in reached]

    def by_age(values: Float[np.ndarray, "*batch year_of_age"]) -> Float[np.ndarray, "*batch age 1"]:
        return setting.grouped(values)[..., adults, None]

    def by_group(values: Float[np.ndarray, "sex *level year_of_age"]) -> Input:
        grouped = by_age(values)[SEX_OF_POOL]
        return jnp.asarray(grouped if values.ndim == 3 else grouped[:, None])

    flows: dict[tuple[str, str], Rate] = {}
    art_flows: dict[tuple[str, str], Rate] = {}
    for flow in compartments(setting).flows:
        if flow.source in reached and not flow.steered and (structure.art or not flow.starts_art):
            own, move = art_flows if flow.starts_art else flows, (flow.source, flow.target)
            own[move] = own.get(move, 0.0) + flow.rate(params, setting)
    for move, rate in setting.transitions.items():
        if move[0] in reached:
            flows[move] = flows.get(move, 0.0) + by_group(rate)

    def hazard(to_men: Array, to_women: Array) -> Array:
        probability = jnp.stack(jnp.broadcast_arrays(to_men, to_women, params["theta"])[:2])[:, None, None]
        if setting.susceptibility is not None:
            probability = probability * by_age(setting.susceptibility)
        # A probability over 1 gets a status; the clip keeps its numbers finite until then.
        return -jnp.log1p(-jnp.minimum(probability, 1 - 1e-7))

    cross, ageing = params["cross_gen_share"], setting.ageing[adults, None]
    may_leave_pool = setting.share_aged((setting.cross_gen_exit_age, OLDEST))[None, None, adults, None]
    return Rates(
        fertility=jnp.asarray(by_age(setting.fertility)),
        sex_shares=jnp.array([setting.male_births, 1 - setting.male_births])[:, None, None],
        child_ageing=jnp.asarray(setting.ageing[young, None]),
        child_mortality=jnp.asarray(setting.grouped(setting.mortality)[:, young, None]),
        ageing=jnp.asarray(ageing[:1] if np.ptp(ageing) == 0 else ageing),
        born=jnp.stack([jnp.ones_like(cross), 1 - cross, cross])[:, None, None],
        levels=jnp.maximum(inputs.level_shares(setting, params), 0)[None, :, None],
        debut=by_pool(inputs.debut_rates(setting, params))[:, None, adults],
        mortality=by_group(setting.mortality),
        excess_mortality={state.name: state.excess_mortality(params) for state in states},
        pool_exit=params["cross_gen_exit"] * may_leave_pool,
        migration=_migration(setting, params, structure),
        flows=flows,
        art_flows=art_flows,
        desired=by_pool(inputs.desired_partners(setting, params))[:, :, None]
        * by_pool(jnp.asarray(inputs.desire_by_age(setting, params)))[:, None, adults],
        desire={state.name: state.desire(params) for state in states},
        susceptibility={
            state.name: state.susceptibility(params) for state in states if not state.transmission
        },
        mixing=age_mixing(setting, params, structure.children, structure.widest_gap),
        epsilon=inputs.epsilons(setting, params)[:, None],
        theta=params["theta"],
        hazard={state.name: hazard(*state.transmission(params)) for state in states if state.transmission},
        acts=1.0 if setting.acts is None else by_group(setting.acts),
        at_risk=by_pool(inputs.susceptibility_by_age(setting, params))[:, None, adults]
        if setting.age_patterns
        else 1.0,
        reach=tuple(
            jnp.asarray(programmes.reach(setting, x)[SEX_OF_POOL, :, adults, None])
            for x in setting.programmes
        ),
        efficacy={
            at: programmes.efficacy(x, params)
            for at, x in enumerate(setting.programmes)
            if x is not setting.art
        },
    )


def _migration(setting: Setting, params: Params, structure: Structure) -> dict[Partners, Input]:
    """B from all its sources, gathered into a few exchanges, as the steps pay for each one."""
    rates = inputs.migration_rates(setting, params, structure.moves, structure.turnover)
    for old, new in (
        np.argwhere(setting.migration.any((0, 3))).tolist() if setting.migration is not None else ()
    ):
        assert setting.migration is not None
        if old == new:
            continue
        given = setting.grouped(setting.migration[SEX_OF_POOL, old, new])[:, None, structure.children :, None]
        rates[old, new] = rates.get((old, new), 0.0) + (given if np.ptp(given) else float(given.flat[0]))
    levels = range(len(setting.levels))
    exchanges: list[tuple[list[int], list[Array]]] = []
    for (old, new), rate in sorted(rates.items()):
        # A move can join an exchange in which its two levels are both free, or are partners already.
        fitting = (x for x in exchanges if {x[0][old], x[0][new]} == {old, new})
        if (exchange := next(fitting, None)) is None:
            exchanges.append(exchange := (list(levels), []))
        partners, moves = exchange
        partners[old], partners[new] = new, old
        moves.append(jnp.multiply(np.equal(levels, old)[None, :, None, None], rate))
    return {tuple(partners): total(moves) for partners, moves in exchanges}
