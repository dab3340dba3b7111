"""The activity model's config file, scenarios and words in a report."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hivjax.config.budget import Price
from hivjax.core.errors import InputError, blaming, listed
from hivjax.core.model import Model, Params, Request
from hivjax.core.parameters import Interval
from hivjax.models.activity import paper, scenarios
from hivjax.models.activity.checks import check_parameters
from hivjax.models.activity.config import activity_model
from hivjax.models.activity.model import ActivityModel
from hivjax.models.activity.quantities import USUAL_AGES
from hivjax.models.activity.schema import ActivityFile, ArtScenario
from hivjax.models.activity.setting import UNIT_COSTS
from hivjax.models.activity.states import STATES
from hivjax.models.activity.template import EXAMPLE, setting_template
from hivjax.models.cases import Case, Presentation
from hivjax.models.family import Family

# A table's last coverage is held for at most this many years of data.
LONGEST_HELD = 3.0
# In points of coverage.
NOTICED_SHORTFALL = 1.0
TERMS = (
    (
        "Stage",
        r"\bstages? ?[1-4]",
        "how far untreated HIV has gone. Stage 1 is the first months, when a person is most infectious; stage 2 the "
        "long years without symptoms; stage 3 late infection; and stage 4 AIDS.",
    ),
    ("ART rate", r"ART rate", "how fast eligible people start ART. At 1/year they wait a year on average."),
    (
        "Activity levels",
        r"activity level",
        "groups of people, by how many new sexual partners they have a year.",
    ),
)


class ActivityFamily(Family):
    schema = ActivityFile
    usual_ages = USUAL_AGES
    table_years = paper.TABLE_2_YEARS
    built_in_scenarios = "Table 1"
    terms = TERMS

    def build(self, file: ActivityFile, folder: Path, inputs: Path | None) -> tuple[Model, str]:
        model, tables = activity_model(file, folder)
        if file.budget:
            with blaming("budget"):
                file.budget.check(self.prices(model))
        return model, tables

    def check(self, model: ActivityModel, ranged: Collection[str], where: str) -> None:
        check_parameters(model, ranged, where)

    def template(self) -> str:
        return f"{setting_template()}\n{EXAMPLE}"

    def advice(self, model: ActivityModel, data: str, bounds: Mapping[str, Interval]) -> str:
        return paper.advice(model, data, bounds)

    def remarks(self, calibration: xr.Dataset) -> list[str]:
        held_out = calibration["year"].values[~calibration["fitted"].values]
        # Only ART that follows a programme has a rate of stopping, and it has no use for art_rate.
        by_rate = "art_rate" in calibration and "art_stop_rate" not in calibration
        untreated = by_rate and not calibration["art_rate"].any()
        if untreated and (held_out > float(calibration["art_year"].min())).any():
            return [
                "The calibrated sets have no ART, so they are not expected to follow data from the years of ART."
            ]
        return []

    def why_nobody(self, quantity: str, best: xr.Dataset) -> str:
        if quantity == "art_coverage":
            return "ART starts only from art_year, and only if art_rate is above 0: free them, or give them ranges."
        year = float(best["seed_year"])
        return f"HIV is seeded in {year:.0f} and takes years to spread: check the years, and the range of seed_year."

    def measured_incidence(self, data: str) -> str:
        return paper.MEASURED_INCIDENCE if data == paper.COHORT else super().measured_incidence(data)

    def built_in_cases(self, model: ActivityModel) -> tuple[list[Case], list[str]]:
        if model.setting.art:
            return [], []
        per_act = model.setting.acts is not None
        return paper.cases(per_act), [paper.PER_ACT] * per_act

    def case(self, model: Any, name: str, scenario: Any, comparator: str) -> Case:
        case = super().case(model, name, scenario, comparator)
        return scenarios.with_art(model, case, scenario) if isinstance(scenario, ArtScenario) else case

    def course_inputs(self, model: ActivityModel, cases: Sequence[Case]) -> dict[str, np.ndarray]:
        return scenarios.course_inputs(model.setting, cases)

    def cases_begin(self, model: Any, cases: Sequence[Case], bounds: Mapping[str, Interval]) -> float:
        changed = [case for case in cases if case.values or any(case.courses.values())]
        for case in changed:
            if case.start is not None:
                with blaming(f"scenarios.{case.label}"):
                    self.check_branch(model, case.start, bounds)
        firsts = [scenarios.first_change(model.setting, case) for case in changed]
        # Without `from`, the parameters that a case sets are taken to matter once ART arrives.
        branched = all(x.start is not None or (model.setting.programmes and not x.values) for x in changed)
        return min(
            [year for year in firsts if year is not None] + [bounds["art_year"][0]] * (not branched),
            default=bounds["art_year"][0],
        )

    def with_shared_history(self, cases: Sequence[Case], bounds: Mapping[str, Interval]) -> Sequence[Case]:
        # Table 1's cases differ only in ART. A user's cases are too few to be worth compiling a second program.
        year = float(np.floor(bounds["art_year"][0]))
        if not all(isinstance(case.scenario, int) for case in cases) or year <= bounds["seed_year"][1]:
            return cases
        # Eligibility decides who is counted as in need of ART, even before there is any.
        return [case._replace(start=year, always=("art_first_stage",)) for case in cases]

    def run_span(
        self, model: ActivityModel, params: Params, request: Request, horizon: float, resume: Any
    ) -> Any:
        return model.run_span(params, request, horizon, resume)

    def check_branch(self, model: Any, year: float, columns: Mapping[str, Any]) -> None:
        if year < (seeded := max(columns["seed_year"])):
            raise InputError(f"from must not be before seed_year, {seeded:g}.")

    def prices(self, model: ActivityModel) -> dict[str, Price]:
        return {x.name: Price(x.unit_cost, x.saturation, x.placeholder) for x in model.setting.programmes}

    def costing(self, model: ActivityModel, cases: Sequence[Case]) -> list[str]:
        guessed = [f"{x.name} (US$ {x.unit_cost:g})" for x in model.setting.programmes if x.placeholder]
        guessed += [f"ART (US$ {UNIT_COSTS['art']:g})"] * (not model.setting.art)
        sentences = [f"These unit costs are placeholders: {listed(guessed)}."] if guessed else []
        funded = {case.label: {name for name in case.courses if name.endswith(" spend")} for case in cases}
        if any(funded[case.label] != funded[case.comparator] for case in cases):
            sentences.append(
                "A programme that is given spending costs that amount, which allows for the last people being dearer "
                "to reach. One that follows a coverage costs only its unit cost for each. To compare like with like, "
                "give the comparator spending too."
            )
        return sentences

    def spending_inputs(self, model: ActivityModel, edges: Sequence[float], amounts: Params) -> Params:
        return scenarios.spending_inputs(model.setting, edges, amounts)

    def counts_real_people(self, model: ActivityModel) -> bool:
        return model.setting.population is not None

    def check_data(self, model: ActivityModel, last_year: float) -> None:
        for programme in model.setting.programmes:
            if last_year > programme.table_ends + LONGEST_HELD:
                raise InputError(
                    f"programmes.{programme.name}: its table ends in {programme.table_ends:g}, and the data go on to "
                    f"{last_year:g}. Add rows to it, or give [year, share] pairs, whose last share is held."
                )

    def run_findings(self, result: xr.Dataset) -> list[str]:
        if "art_shortfall" not in result:
            return []
        found, shortfall = [], 100 * result["art_shortfall"].sel(sex=["male", "female"]).mean("member")
        for label in result["case"].values if "case" in shortfall.dims else [None]:
            own = shortfall if label is None else shortfall.sel(case=label)
            if (years := own["time"].values[(abs(own) > NOTICED_SHORTFALL).any("sex").values]).size:
                subject = f"In “{label}”, the" if label else "The"
                found.append(
                    f"{subject} model misses the ART programme's coverage by up to "
                    f"{float(abs(own).max()):.1f} points, in {len(years)} of the years "
                    f"from {years[0]:g} to {years[-1]:g}: people cannot start or stop ART that fast."
                )
        return found

    def case_coordinates(self, cases: Sequence[Case]) -> dict[str, tuple[list[float], str, str]]:
        rate, rise = (
            [scenarios.constant(x, name) for x in cases] for name in ("art_rate", "art_partner_increase")
        )
        return {
            "case_art_rate": (rate, "rate of starting ART, where one number gives it", "1/year"),
            "case_partner_increase": (rise, "rise in partners, where one number gives it", "1"),
        }

    def present(self, result: xr.Dataset) -> Presentation:
        is_paper = result.attrs["scenarios"] == self.built_in_scenarios
        return (paper.presentation() if is_paper else super().present(result))._replace(
            title="Scenarios" if "cost" in result else "ART scenarios",
            columns={"case_art_rate": "art_rate", "case_partner_increase": "art_partner_increase"},
            sources={state.name: state.meaning for state in STATES},
        )


FAMILY = ActivityFamily()
