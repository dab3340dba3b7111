"""The activity model behind the model contract."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hivjax.core.errors import InputError, unknown
from hivjax.core.integrator import STABILITY_LIMIT
from hivjax.core.model import SEXES, Model, Params, Request, Run, Series, Status
from hivjax.core.parameters import Interval
from hivjax.models.activity import rules, schedules
from hivjax.models.activity.assumptions import ASSUMPTIONS
from hivjax.models.activity.fast.rates import Structure
from hivjax.models.activity.fast.run import Carried, run_batch
from hivjax.models.activity.parameters import activity_space, migration_parameters
from hivjax.models.activity.programmes import FASTEST_START
from hivjax.models.activity.quantities import is_programme_total, quantities_of
from hivjax.models.activity.setting import FIRST_YEAR, Setting
from hivjax.models.activity.states import POOLS, compartments

# At this step, 99% of draws from Table S1's ranges are within 0.15 points of prevalence.
LONGEST_SCREENING_STEP = 0.6
# The rough version has age groups of this width, and is worth running only if it has under half as many.
ROUGH_AGE_WIDTH = 5
# With no more age groups than this, four times the members fit the cache. A sweep then has fewer pieces to store.
FEW_AGES = 18


class ActivityModel(Model):
    """Shafer et al. 2014, in a `Setting`."""

    name = "activity"
    times = (FIRST_YEAR, 2025.0)
    last_time = 2500.0
    step = 0.125
    data = "masaka"
    fit_before = 2005.0
    assumptions = ASSUMPTIONS
    muting_start = "art_year"
    error_parameter = "model_error"
    block = 32
    gradient_block = 8

    def __init__(self, setting: Setting | None = None) -> None:
        self.setting = setting = setting or Setting()
        self.space, self.quantities, table = (
            activity_space(setting),
            quantities_of(setting),
            compartments(setting),
        )
        if setting.population:
            self.last_time = float(setting.population.years[-1])
            self.times = (FIRST_YEAR, min(self.times[1], self.last_time))
        if len(setting.ageing) <= FEW_AGES:
            self.block *= 4
        self.ages = (0, math.ceil(setting.age_edges[-1]) - 1)
        self.mutable_by = {"sex": SEXES[:2], "group": (*setting.levels, *POOLS), "source": table.infected}
        self.state_axes = {
            "sex": SEXES[:2],
            "age": tuple(setting.age_edges[:-1].tolist()),
            "activity": (*setting.levels, *(f"{level}+{POOLS[1]}" for level in setting.levels)),
            "stage": table.names,
        }
        self._stays = [f"{level}_years" for level in setting.levels[1:]]
        self._moves = migration_parameters(setting.levels)

    @property
    def screening_step(self) -> float:  # type: ignore[override]
        """The longest accurate step at which the integrator is stable for every draw of a sweep."""
        setting, bounds = self.setting, self.space.bounds(self.space.swept)
        changing_level = np.zeros(len(setting.levels))
        if setting.migration is not None:
            changing_level += setting.grouped(setting.migration).sum(2).max((0, 2))
        for name, (old, _) in self._moves.items():
            changing_level[old] += bounds[name][1]
        fastest = 2 * setting.ageing.max() + 1 / min(setting.stage_years) + changing_level.max()
        fastest += setting.grouped(setting.mortality).max() + bounds["hiv_mortality"][1]
        fastest += bounds["cross_gen_exit"][1] + max((1 / bounds[name][0] for name in self._stays), default=0)
        fastest += FASTEST_START if setting.art else 0
        return min(LONGEST_SCREENING_STEP, max(math.floor(100 * STABILITY_LIMIT / fastest), 1) / 100)

    def rough(self) -> "ActivityModel | None":
        setting, end = self.setting, self.setting.age_edges[-1]
        edges = np.append(np.arange(0, max(end - 1, 1), ROUGH_AGE_WIDTH), end)
        if 2 * len(edges) > len(setting.age_edges) or setting.age_preference is not None:
            return None
        # Wider groups would allow a longer step, but that misranks epidemics which are seeded early.
        return ActivityModel(replace(setting, age_edges=edges)).with_space(self.space)

    def run(self, params: Params, request: Request) -> Run:
        batch = {name: value[None] for name, value in self.space.completed(params, schedules.NAMES).items()}
        return jax.tree.map(lambda x: x[0], self.run_batch(batch, request))

    def run_batch(self, params: Params, request: Request) -> Run:
        return self.run_span(params, request, request.times[-1])[0]

    def run_span(
        self, params: Params, request: Request, horizon: float, resume: tuple[float, Carried] | None = None
    ) -> tuple[Run, Carried]:
        """Run part of the way to `horizon`, from seeding or from the (year, state) at which another part ended."""
        params = self.space.completed(params, schedules.NAMES)
        bounds = {name: p.limits for name, p in self.space.items()} | {"seed_year": (FIRST_YEAR, math.inf)}
        bounds |= {name: (low, high) for name, low, high in request.bounds}
        structure = self.structure(bounds, horizon, scheduled=schedules.YEARS in params)
        earliest = bounds["seed_year"][0]
        (values, status), state = run_batch(
            self.setting, params, request, structure, *(resume or (earliest, None))
        )
        broken = rules.violation(self.setting, params, structure.turnover) > 0
        return Run(
            values, jnp.where(broken | (params["seed_year"] < earliest), Status.REJECTED.value, status)
        ), state

    def structure(self, bounds: Mapping[str, Interval], until: float, scheduled: bool = False) -> Structure:
        """What the fast kernel must carry to run any parameters within `bounds` up to the year `until`."""
        setting = self.setting
        youngest = min(
            bounds["debut_age"][0], np.flatnonzero(setting.fertility)[0], setting.cross_gen_exit_age
        )
        children = min(int((setting.age_edges[1:] <= youngest).sum()), len(setting.ageing) - 1)
        return Structure(
            children=setting.entry_group if setting.population else children,
            widest_gap=int(bounds["age_gap"][1]),
            art=scheduled or (bounds["art_rate"][1] > 0 and bounds["art_year"][0] <= until),
            turnover=any(math.isfinite(bounds[name][0]) for name in self._stays),
            moves=tuple(name for name in self._moves if bounds[name][1] > 0),
        )

    def bounds_needed(self, bounds: Mapping[str, Interval]) -> tuple[tuple[str, float, float], ...]:
        needed = []
        for name in ("seed_year", "debut_age", "age_gap", "art_year"):
            ends = (*bounds[name], *self.space.bounds([name])[name])
            needed.append((name, float(math.floor(min(ends))), float(math.ceil(max(ends)))))
        # Of the rest, all that matters is whether they are switched on.
        for name in ("art_rate", *self._moves):
            needed.append((name, 0.0, math.inf if name not in bounds or bounds[name][1] > 0 else 0.0))
        needed += [
            (name, 0.0 if math.isfinite(bounds[name][0]) else math.inf, math.inf) for name in self._stays
        ]
        return tuple(needed)

    def violation(self, params: Params) -> Float[Array, ""]:
        return rules.violation(self.setting, self.space.completed(params), bool(self._stays))

    def check_time(self, time: float) -> None:
        if self.setting.population and time > self.last_time:
            raise InputError(
                f"year {time:g} is after the population table ends, in {self.last_time:g}. Extend it."
            )
        super().check_time(time)

    def check_series(self, series: Series) -> None:
        groups = self.mutable_by["group"]
        if series.group not in ("all", *groups):
            raise unknown("group of the activity model", series.group, groups)
        super().check_series(replace(series, group="all"))
        if is_programme_total(series.quantity) and series != Series(series.quantity):
            raise InputError(
                f"{series.quantity} is of all whom the programme is for: it takes no sex or ages."
            )
        if series.source != "all" and series.quantity != "attribution":
            raise InputError(f"{series.quantity} has no source; only attribution has one.")

    def check_bounds(self, bounds: Mapping[str, Interval]) -> None:
        rules.check_bounds(self.setting, bounds)

    def inputs(self) -> Any:
        # Stored sweeps hold a digest of this, in which states go by their numbers and what is off is left out.
        setting, names = self.setting, compartments(self.setting).names
        return asdict(setting) | {
            "transitions": {
                tuple(map(names.index, move)): rate for move, rate in setting.transitions.items()
            },
            "age_patterns": setting.age_patterns or None,
            # Costs play no part in a calibration.
            "programmes": [(x.name, x.kind, x.coverage, x.sex, x.level, x.ages) for x in setting.programmes],
            "discount_rate": None,
        }
