"""The one number of a run whose sensitivity is studied: a measure of fit, a quantity, or a scenario's effect."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from hivjax.analysis.cases import changed, changed_bounds, check_has_cases, plan_of
from hivjax.core.errors import InputError, blaming, option, unknown
from hivjax.core.model import Model, Request, Series
from hivjax.core.parameters import Interval
from hivjax.data.measures import MEASURES
from hivjax.data.observations import Source
from hivjax.data.target import Target


class Output(NamedTuple):
    """Both functions take NumPy or JAX arrays, and answer in kind.

    Attributes:
        runs: From the columns of some sets to those of their runs: each set once, or once in each of two cases.
        read: From the runs' values, and the sets' columns, to one number for each set.
        overruled: Parameters that both cases set, whatever the sets hold.
    """

    meaning: str
    units: str
    request: Request
    read: Callable[[Any, Mapping[str, Any]], Any]
    runs: Callable[[Mapping[str, Any]], Mapping[str, Any]] = dict
    target: Target | None = None
    overruled: frozenset[str] = frozenset()


def is_measure(output: str | None, scenario: str | None) -> bool:
    return scenario is None if output is None else output in MEASURES


def fit_output(
    model: Model,
    measure: str,
    bounds: Mapping[str, Interval],
    step: float,
    data: Source | xr.Dataset | None,
    fit_before: float | None,
    likelihood: str | None,
) -> Output:
    target = Target.of(model, data, fit_before, likelihood)
    meaning = f"the {MEASURES[measure]}" + (", less that of a perfect fit" if target.offset(measure) else "")
    request = target.request(step, bounds)
    return Output(
        meaning,
        "1",
        request,
        lambda values, columns: target.loss(target.predicted(request, values), measure, columns),
        target=target,
    )


def quantity_output(
    model: Model,
    name: str,
    bounds: Mapping[str, Interval],
    step: float,
    year: float | None,
    scenario: str | None,
) -> Output:
    """A quantity among everyone in `year`, or the difference that a scenario makes to it."""
    # Shares by source sum to 1, which no parameter changes.
    choices = [known for known, quantity in model.quantities.items() if quantity.by != "source"]
    if name not in choices:
        raise unknown("output", name, [*MEASURES, *choices], option("output"))
    quantity = model.quantities[name]
    plan = None if scenario is None else plan_of(model)
    if year is None:
        year = (plan and plan.impact.horizon) or model.times[1]
    with blaming(option("year")):
        model.check_time(year)
    meaning = f"{quantity.long_name} in {year:g}"

    def request(within: Mapping[str, Interval]) -> Request:
        return Request((float(year),), (Series(name),), step, model.bounds_needed(within))

    if plan is None:
        return Output(meaning, quantity.units, request(bounds), lambda values, _: values[:, 0, 0])

    check_has_cases(model, plan)
    cases = {case.label: case for case in plan.cases}
    compared = [label for label, case in cases.items() if label != case.comparator]
    if scenario not in compared:
        raise InputError(f"{option('scenario')}: choose from {', '.join(compared)}, not {scenario!r}.")
    pair = [cases[scenario], cases[cases[scenario].comparator]]
    for case in (case for case in pair if case.start is not None and case.values):
        raise InputError(
            f"{option('scenario')}: “{case.label}” changes parameters in {case.start:g}, and a sensitivity analysis "
            "cannot do that midway. Leave out its `from`, or use a scenario of coverage or spending."
        )

    def effect(values: Any, _: Mapping[str, Any]) -> Any:
        # A difference, not a ratio: the sets whose epidemic never takes off would swamp a ratio's variance.
        own, other = values[:, 0, 0].reshape(2, -1)
        return own - other

    return Output(
        f"{meaning}, in scenario “{scenario}” less “{pair[1].label}”",
        quantity.units,
        request(changed_bounds(model, pair, bounds)),
        effect,
        lambda columns: changed(model, pair, columns),
        overruled=frozenset(pair[0].values).intersection(pair[1].values),
    )
