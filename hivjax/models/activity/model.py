"""The activity model behind the model contract."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hivjax.core.errors import unknown
from hivjax.core.fusion import repeated
from hivjax.core.integrator import STABILITY_LIMIT, march, not_below_zero, plan_steps
from hivjax.core.model import SEXES, Model, Muted, Params, Request, Run, Series, Status, share
from hivjax.core.parameters import Interval
from hivjax.models.activity import rules, schedules
from hivjax.models.activity.assumptions import ASSUMPTIONS
from hivjax.models.activity.demography import stable_shape
from hivjax.models.activity.dynamics import births, derivative, exit_rates
from hivjax.models.activity.infection import contacts_of, force_of_infection, partnerships_offered
from hivjax.models.activity.layout import Layout
from hivjax.models.activity.outputs import CUMULATIVE, QUANTITIES, Tallies, count_people, flow_of
from hivjax.models.activity.parameters import activity_space, migration_parameters
from hivjax.models.activity.rates import ART_NEW, SOURCES, SUSCEPTIBLE, Cells, Forcing, Rates, State
from hivjax.models.activity.selection import POOLS, groups_in, plan_counts
from hivjax.models.activity.setting import Setting
from hivjax.models.activity.start import seeded, stable_population
from hivjax.models.activity.table_s1 import (
    Structure,
    build_rates,
    eligibility,
)

FIRST_YEAR = 1970.0
POPULATION = 1e6
SCREENING_STEP = 0.6

Carried = tuple[State, Tallies]


class ActivityModel(Model):
    """Shafer et al. 2014, in a `Setting`."""

    name = "activity"
    quantities = QUANTITIES
    times = (FIRST_YEAR, 2025.0)
    last_time = 2500.0
    step = 0.125
    data = "masaka"
    fit_before = 2005.0
    assumptions = ASSUMPTIONS
    muting_start = "art_year"
    block = 32
    gradient_block = 8

    def __init__(self, setting: Setting | None = None) -> None:
        self.setting = setting or Setting()
        self.growth = self.setting.growth
        self.space = activity_space(self.setting)
        self.ages = (0, math.ceil(self.setting.age_edges[-1]) - 1)
        self.mutable_by = {"sex": SEXES[:2], "group": (*self.setting.levels, *POOLS), "source": SOURCES}

    @property
    def screening_step(self) -> float:  # type: ignore[override]
        """The longest step, up to one that is accurate enough, at which no draw's stage 1 is too fast."""
        setting, bounds = self.setting, self.space.bounds(self.space.swept)
        fastest = (
            2 * setting.ageing.max() + 1 / min(setting.stage_years) + setting.grouped(setting.mortality).max()
        )
        fastest += bounds["hiv_mortality"][1] + bounds["cross_gen_exit"][1]
        fastest += max((1 / bounds[name][0] for name in self._durations), default=0)
        leaving = np.zeros(len(setting.levels))
        if setting.migration is not None:
            leaving += setting.grouped(setting.migration).sum(2).max((0, 2))
        for name, (old, _) in migration_parameters(setting.levels).items():
            leaving[old] += bounds[name][1]
        fastest += leaving.max()
        return min(SCREENING_STEP, max(math.floor(100 * STABILITY_LIMIT / fastest), 1) / 100)

    def run(self, params: Params, request: Request) -> Run:
        batch = self.run_batch({name: jnp.asarray(x, float)[None] for name, x in params.items()}, request)
        return jax.tree.map(lambda x: x[0], batch)

    def run_batch(self, params: Params, request: Request) -> Run:
        bounds = {name: p.limits for name, p in self.space.items()} | {"seed_year": (FIRST_YEAR, math.inf)}
        bounds |= {name: (low, high) for name, low, high in request.bounds}
        structure = self._structure(bounds, request.times[-1], scheduled=schedules.YEARS in params)
        rates = _muted(self.setting, build_rates(self.setting, params, structure), request.muted)
        weights, places = plan_counts(self.setting, structure.children, request.series)
        muting_start: Array | float | None = None
        if request.muted:
            muting_start = params["art_year"] if request.muted.start is None else request.muted.start

        layout = Layout.suiting(*rates.desired.shape[-2:])
        laid_out = rates.packed(layout)
        contacts, exits = contacts_of(laid_out), exit_rates(laid_out)
        forcing_between = partial(schedules.forcing_between, params, muting_start)

        def field(slow: tuple[Cells, Array], forcing: Forcing) -> Callable[[Carried], Carried]:
            offered, born = slow
            force = force_of_infection(laid_out, contacts, forcing, offered)
            rate_of_change = derivative(laid_out, exits, forcing, born, offered)
            counting = repeated(forcing.muting, offered) if request.muted else 1.0

            def right_hand_side(carried: Carried) -> Carried:
                state, tallies = carried
                infections = force(state) * state.people[SUSCEPTIBLE]
                counted = {name: counting * flow_of(name, laid_out, infections, state) for name in tallies}
                return rate_of_change(infections, state), counted

            return right_hand_side

        def observe(carried: Carried, time: Array) -> dict[str, Array]:
            state, tallies = carried
            return count_people(
                laid_out, contacts, forcing_between(time, time), eligibility(params), state, tallies, weights
            )

        seed_year = params["seed_year"]
        earliest = bounds["seed_year"][0]
        state = self._start(rates, seed_year, structure)
        state = state._replace(people=tuple(map(layout.pack, state.people)))
        tallies = {name: jnp.zeros_like(state.people[SUSCEPTIBLE]) for name in CUMULATIVE if name in weights}
        steps = plan_steps(earliest, request.times, request.step)
        counts = march(
            field,
            lambda x: (partnerships_offered(laid_out, x[0]), births(laid_out, x[0])),
            forcing_between,
            (state, tallies),
            steps,
            seed_year,
            observe,
            homogeneous=True,
        )
        finite = reduce(jnp.logical_and, (jnp.isfinite(count).all((0, 1)) for count in counts.values()))

        # Until HIV arrives the integrator waits at the seeded state: take the seed out, and the growth to come.
        wait = not_below_zero(seed_year - np.array(request.times)[:, None, None])
        for name, count in counts.items():
            everyone = name in ("population", "uninfected")
            counts[name] = count * (jnp.exp(-self.growth * wait) if everyone else wait == 0)
        found = [[counts[name][:, place] for name, place in own] for own in places]
        values = jnp.stack([share(*parts) if len(parts) == 2 else parts[0] for parts in found], axis=1)
        status = self._status(params, rates, structure, request.step, finite)
        return Run(
            jnp.moveaxis(values, -1, 0), jnp.where(seed_year < earliest, Status.REJECTED.value, status)
        )

    def _start(self, rates: Rates, seed_year: Array, structure: Structure) -> State:
        setting = self.setting
        shape = stable_shape(self.growth, setting.ageing, setting.grouped(setting.mortality)).sum(1)
        size = setting.male_births * shape[0] + (1 - setting.male_births) * shape[1]
        born = POPULATION / size * jnp.exp(self.growth * (seed_year - FIRST_YEAR))
        seed = setting.seed_share * setting.share_aged(setting.seed_ages)[structure.children :, None]
        return seeded(stable_population(rates, self.growth, born), jnp.asarray(seed))

    def _structure(self, bounds: Mapping[str, Interval], until: float, scheduled: bool) -> Structure:
        setting = self.setting
        youngest = min(
            bounds["debut_age"][0], np.flatnonzero(setting.fertility)[0], setting.cross_gen_exit_age
        )
        enrols = bounds["art_rate"][1] > 0 and bounds["art_year"][0] <= until
        return Structure(
            children=min(int((setting.age_edges[1:] <= youngest).sum()), len(setting.ageing) - 1),
            widest_gap=int(bounds["age_gap"][1]),
            art=enrols or scheduled or any(old < ART_NEW <= new for old, new in setting.transitions),
            turnover=any(math.isfinite(bounds[name][0]) for name in self._durations),
            moves=tuple(name for name in migration_parameters(setting.levels) if bounds[name][1] > 0),
        )

    def _status(
        self, params: Params, rates: Rates, structure: Structure, step: float, finite: Array
    ) -> Int[Array, " member"]:
        # Ageing into a compartment counts beside the exits from it, as in Gershgorin's bound on the spectrum.
        art = schedules.highest_art_rate(params)
        starting = {source: eligible * art for (source, _), eligible in rates.treatment.items()}
        fastest = reduce(jnp.maximum, (rate + starting.get(s, 0) for s, rate in enumerate(exit_rates(rates))))
        too_coarse = (fastest + rates.ageing).max((0, 1, 2)) * step > STABILITY_LIMIT
        broken = rules.violation(self.setting, params, structure.turnover) > 0
        codes = [Status.REJECTED.value, Status.STEP_TOO_COARSE.value, Status.NOT_FINITE.value]
        return jnp.select([broken, too_coarse, ~finite], codes, Status.OK.value)

    def violation(self, params: Params) -> Float[Array, ""]:
        return rules.violation(
            self.setting, {name: x[None] for name, x in params.items()}, bool(self._durations)
        )[0]

    @property
    def _durations(self) -> list[str]:
        return [f"{level}_years" for level in self.setting.levels[1:]]

    def _usual(self, name: str) -> Interval:
        return self.space.bounds([name])[name]

    def bounds_needed(self, bounds: Mapping[str, Interval]) -> tuple[tuple[str, float, float], ...]:
        needed = []
        for name in ("seed_year", "debut_age", "age_gap", "art_year"):
            ends = (*bounds[name], *self._usual(name))
            needed.append((name, float(math.floor(min(ends))), float(math.ceil(max(ends)))))
        for name in ("art_rate", *migration_parameters(self.setting.levels)):
            needed.append((name, 0.0, math.inf if bounds[name][1] > 0 else 0.0))
        needed += [
            (name, 0.0 if math.isfinite(bounds[name][0]) else math.inf, math.inf) for name in self._durations
        ]
        return tuple(needed)

    def check_series(self, series: Series) -> None:
        groups = self.mutable_by["group"]
        if series.group not in ("all", *groups):
            raise unknown("group of the activity model", series.group, groups)
        super().check_series(replace(series, group="all"))

    def check_bounds(self, bounds: Mapping[str, Interval]) -> None:
        rules.check_bounds(self.setting, bounds)

    def inputs(self) -> Any:
        return asdict(self.setting)


def _muted(setting: Setting, rates: Rates, muted: Muted | None) -> Rates:
    if muted is None or muted.nobody:
        return rates
    groups = groups_in(setting, muted.sex, muted.group)[:, :, None, None]
    sources = SOURCES[: len(rates.relative_desire)]
    return rates._replace(
        muted=tuple(jnp.asarray(groups * (muted.source in ("all", own))) for own in sources)
    )
