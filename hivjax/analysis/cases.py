"""From the definitions of scenarios to the parameter sets that run them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hivjax.config.schema import Impact, Scenario
from hivjax.config.toml import parse_toml, read_toml
from hivjax.core.columns import count_of
from hivjax.core.errors import InputError, option, unknown
from hivjax.core.model import Model
from hivjax.core.parameters import Interval
from hivjax.core.values import plain
from hivjax.models.cases import BASELINE, Case
from hivjax.models.registry import family_of

# Where a scenario begins after the model's usual end, the horizon is by default this many years later.
YEARS_AHEAD = 15.0

Definitions = Mapping[str, Mapping[str, Any]]


class Plan(NamedTuple):
    """What `scenarios` is to run. It has no cases where neither the user nor the model defines any.

    Attributes:
        kind: "own" for the user's scenarios, or else the name of the model's built-in ones.
        notes: Ways in which the cases are not what the user may take them for.
    """

    cases: list[Case]
    impact: Impact
    kind: str
    notes: list[str]


def plan_of(model: Model, definitions: Definitions | None = None, **impact: Any) -> Plan:
    """The plan in the model's config file, with `definitions` and whatever of `impact` is not None in its place."""
    family, file = family_of(model), parse_toml(model.config, "the config file")
    own = dict(file.get("impact", {}))
    if definitions is not None:
        own.pop("comparator", None)
    table = {
        "scenarios": file.get("scenarios", {}) if definitions is None else definitions,
        "impact": own | {key: value for key, value in impact.items() if value is not None},
    }
    given = read_toml(plain(table), family.schema)
    comparator, notes = given.impact.comparator, list[str]()
    if given.scenarios:
        named = {BASELINE: Scenario()} | given.scenarios
        comparator = BASELINE if comparator is None else comparator
        if comparator not in named:
            raise unknown("scenario", comparator, named, "comparator")
        if len(named) == 1:
            raise InputError(f"scenarios: define one besides {BASELINE!r}, to compare with it.")
        cases = [family.case(model, name, scenario, comparator) for name, scenario in named.items()]
    elif comparator is not None:
        raise InputError(
            "a comparator is for your own scenarios; define some under [scenarios] in a config file."
        )
    else:
        cases, notes = family.built_in_cases(model)
    if overruled := sorted({name for case in cases for name in case.values if model.space[name].fixed}):
        notes.append(f"The scenarios give their own {', '.join(overruled)}, in place of what was fixed.")
    compared, latest = given.impact, max((case.start or -np.inf for case in cases), default=-np.inf)
    if compared.horizon is None and latest >= model.times[1]:
        compared = compared.model_copy(update={"horizon": min(latest + YEARS_AHEAD, model.last_time)})
    return Plan(cases, compared, "own" if given.scenarios else family.built_in_scenarios, notes)


def check_has_cases(model: Model, plan: Plan) -> None:
    if not plan.cases:
        raise InputError(
            f"the {model.name} model has no built-in scenarios. Define some under [scenarios] in {option('config')}, "
            f"such as: [scenarios.changed] set = {{ {next(iter(model.space))} = ... }}"
        )


def changed(model: Model, cases: Sequence[Case], columns: Mapping[str, Any]) -> dict[str, Any]:
    """The columns of every case, one case after another. JAX arrays stay differentiable."""
    xp, count = next(iter(columns.values())).__array_namespace__(), count_of(columns)

    def own(case: Case, name: str) -> Any:
        if name in case.values:
            return xp.full(count, float(case.values[name]))
        return columns[name] * case.factors.get(name, 1.0)

    courses = family_of(model).course_inputs(model, cases)
    stacked = {name: xp.concat([own(case, name) for case in cases]) for name in columns}
    return stacked | {name: xp.asarray(rows.repeat(count, axis=0)) for name, rows in courses.items()}


def changed_bounds(
    model: Model, cases: Sequence[Case], bounds: Mapping[str, Interval]
) -> dict[str, Interval]:
    """Where the cases' parameters lie, if the sets' lie within `bounds`."""
    ends = changed(model, cases, {name: np.array(pair, float) for name, pair in bounds.items()})
    return {name: (float(ends[name].min()), float(ends[name].max())) for name in bounds}
