"""The activity model's config file, scenarios and words in a report."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hivjax.core.model import Model
from hivjax.core.parameters import Interval
from hivjax.models.activity import paper, scenarios
from hivjax.models.activity.checks import check_parameters
from hivjax.models.activity.config import activity_model
from hivjax.models.activity.model import ActivityModel
from hivjax.models.activity.quantities import USUAL_AGES
from hivjax.models.activity.schema import ActivityFile, ArtScenario
from hivjax.models.activity.states import STATES
from hivjax.models.activity.template import EXAMPLE, setting_template
from hivjax.models.cases import Case, Presentation
from hivjax.models.family import Family


class ActivityFamily(Family):
    schema = ActivityFile
    usual_ages = USUAL_AGES
    table_years = paper.TABLE_2_YEARS
    built_in_scenarios = "Table 1"

    def build(self, file: ActivityFile, folder: Path, inputs: Path | None) -> tuple[Model, str]:
        return activity_model(file, folder)

    def check(self, model: ActivityModel, ranged: Collection[str], where: str) -> None:
        check_parameters(model, ranged, where)

    def template(self) -> str:
        return f"{setting_template()}\n{EXAMPLE}"

    def advice(self, model: ActivityModel, data: str, bounds: Mapping[str, Interval]) -> str:
        return paper.advice(model, data, bounds)

    def remarks(self, calibration: xr.Dataset) -> list[str]:
        held_out = calibration["year"].values[~calibration["fitted"].values]
        untreated = "art_rate" in calibration and not calibration["art_rate"].any()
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
        per_act = model.setting.acts is not None
        return paper.cases(per_act), [paper.PER_ACT] * per_act

    def case(self, model: Model, name: str, scenario: Any, comparator: str) -> Case:
        case = super().case(model, name, scenario, comparator)
        return scenarios.with_art(model, case, scenario) if isinstance(scenario, ArtScenario) else case

    def course_inputs(self, cases: Sequence[Case]) -> dict[str, np.ndarray]:
        return scenarios.course_inputs(cases)

    def cases_begin(self, model: Model, cases: Sequence[Case], bounds: Mapping[str, Interval]) -> float:
        firsts = (course[0][0] for case in cases for course in case.courses.values() if course)
        return min([bounds["art_year"][0], *firsts])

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
            title="ART scenarios",
            columns={"case_art_rate": "art_rate", "case_partner_increase": "art_partner_increase"},
            sources={state.name: state.meaning for state in STATES},
        )


FAMILY = ActivityFamily()
