"""What belongs to a model besides its equations: its config file, its scenarios and its words in a report.

`Family` itself serves any model, a user's own included. A built-in model's folder overrides what differs.
"""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hivjax.config.budget import Price
from hivjax.config.schema import ConfigFile, Scenario
from hivjax.core.model import Model, Params, Request
from hivjax.core.parameters import Interval, Space
from hivjax.models.cases import BASELINE, Case, Presentation

MOST_SCENARIOS_IN_FINDINGS = 4

SCENARIO_TEMPLATE = """\
# Scenarios, which `hivjax scenarios` and `hivjax study` run. Each changes parameters, for the whole of a run.
#
# [scenarios."my scenario"]
# set = { some_parameter = 0.5 }
#
# [impact]
# comparator = "my scenario"                # by default "baseline", the parameter sets unchanged
# horizon = 2020
"""


class Family:
    """
    Attributes:
        schema: The keys of its config file.
        takes_inputs: Whether its setting is a folder of tables, given as `inputs`.
        usual_ages: The ages of its prevalence where none are asked for, if a result should record them.
        table_years: The years that tables of scenarios show by default, besides the horizon.
        built_in_scenarios: The name under which a result records that it holds `built_in_cases`.
        terms: For a report, each of its own terms with a regular expression that finds it, and what it means.
    """

    schema: type[ConfigFile] = ConfigFile
    takes_inputs = False
    usual_ages: Interval | None = None
    table_years: tuple[float, ...] = ()
    built_in_scenarios = ""
    terms: tuple[tuple[str, str, str], ...] = ()

    def build(self, file: Any, folder: Path, inputs: Path | None) -> tuple[Model, str]:
        """The model that a config `file` in `folder` describes, and as text what was read from other files."""
        raise NotImplementedError("a user's own model comes ready made")

    def space(self) -> Space:
        """The model's parameters where no config file changes them."""
        return self.build(self.schema(), Path(), None)[0].space

    def check(self, model: Any, ranged: Collection[str], where: str) -> None:
        """Refuse or warn of a config file's values. `ranged` are the parameters that it gave ranges."""

    def template(self) -> str:
        """The end of the config file that `hivjax init` writes, after the parameters."""
        return SCENARIO_TEMPLATE

    def advice(self, model: Any, data: str, bounds: Mapping[str, Interval]) -> str:
        """Anything to tell a user who calibrates to `data` with parameters within `bounds`."""
        return ""

    def remarks(self, calibration: xr.Dataset) -> list[str]:
        """Sentences for a report, on a sweep's best sets, a fit or a posterior."""
        return []

    def why_nobody(self, quantity: str, best: xr.Dataset) -> str:
        """A likely reason why the `best` set has none of a quantity, in years in which the data have some."""
        return "Those years may come before the model's epidemic begins."

    def measured_incidence(self, data: str) -> str:
        """What to compare a fit's implied incidence with."""
        return "Compare that with any incidence measured there."

    def built_in_cases(self, model: Any) -> tuple[list[Case], list[str]]:
        """The cases to run where the user defines none, and any notes on them."""
        return [], []

    def case(self, model: Any, name: str, scenario: Scenario, comparator: str) -> Case:
        """The case for one of the user's scenarios."""
        for parameter, value in scenario.set.items():
            model.space.find(parameter, where := f"scenarios.{name}.set").check(value, where)
        changes = "; ".join(f"{parameter} = {value:g}" for parameter, value in scenario.set.items())
        return Case(name, name, comparator, changes or "the parameter sets unchanged", scenario.set)

    def course_inputs(self, model: Any, cases: Sequence[Case]) -> dict[str, np.ndarray]:
        """What to pass to `run_batch` beside the parameters, for the cases' `courses`. A row for each case."""
        return {}

    def cases_begin(self, model: Any, cases: Sequence[Case], bounds: Mapping[str, Interval]) -> float:
        """When the cases' interventions begin, for parameters within `bounds`."""
        return model.times[0]

    def with_shared_history(self, cases: Sequence[Case], bounds: Mapping[str, Interval]) -> Sequence[Case]:
        """The cases, with a `start` if they are known to be alike until then. Those years are then run only once."""
        return cases

    def run_span(self, model: Any, params: Params, request: Request, horizon: float, resume: Any) -> Any:
        """For a model whose cases have a `start`: the `Run` up to the request's last time, and the state then.

        `resume` is None to start from the beginning, or else the (time, state) at which an earlier span ended.
        """
        raise NotImplementedError("only a family whose scenarios take `from` needs this")

    def check_branch(self, model: Any, year: float, columns: Mapping[str, np.ndarray]) -> None:
        """Refuse a year at which these parameter sets cannot stop and start again."""

    def prices(self, model: Any) -> dict[str, Price]:
        """The programmes that a budget can pay for. A family that has any also needs `run_span`."""
        return {}

    def costing(self, model: Any, cases: Sequence[Case]) -> list[str]:
        """Sentences on what the costs of these cases rest on."""
        return []

    def spending_inputs(self, model: Any, edges: Sequence[float], amounts: Params) -> Params:
        """What to pass to `run_span` for each programme's yearly `amounts`, by member and period between `edges`."""
        raise NotImplementedError("only a family with `prices` needs this")

    def counts_real_people(self, model: Any) -> bool:
        """Whether the model's counts are those of a real place, and so should not be scaled by default."""
        return False

    def check_data(self, model: Any, last_year: float) -> None:
        """Refuse observations that go on beyond what the model's setting knows."""

    def run_findings(self, result: xr.Dataset) -> list[str]:
        """Sentences on anything in the trajectories of `simulate` or `scenarios` that a user must know."""
        return []

    def case_coordinates(self, cases: Sequence[Case]) -> dict[str, tuple[list[float], str, str]]:
        """More labels for a result's cases: (values, meaning, units) by name."""
        return {}

    def present(self, result: xr.Dataset) -> Presentation:
        """How to show a result of `scenarios`."""
        labels, comparator = result["case"].values.tolist(), str(result["comparator"].values[0])
        compared = [label for label in labels if label != comparator]

        def quoted(label: str) -> str:
            return f"“{label}”".replace("{", "{{").replace("}", "}}")

        # The user's own scenarios lead, also where the baseline is one of those compared.
        first, *others = sorted(compared, key=lambda label: label == BASELINE)[:MOST_SCENARIOS_IN_FINDINGS]
        says = {
            x: f"Projected to {{year}}, {quoted(x)} {{effect}} against {quoted(comparator)}."
            for x in compared
        }
        findings = [(first, says[first]), (first, "{counts}"), *((x, says[x] + " {counts}") for x in others)]
        return Presentation(f"against “{comparator}”", {label: label for label in labels}, compared, findings)
