"""One function a figure, from a result to a matplotlib `Figure`. None touches pyplot or its settings."""

from hivjax.report.figures.budgets import budget_curve, budget_split, cost_effectiveness
from hivjax.report.figures.calibration import fit, loss, ranges
from hivjax.report.figures.drivers import attribution, sensitivity, tpaf
from hivjax.report.figures.projections import (
    impact,
    prevalence_by_sex,
    scenario_incidence,
    scenario_prevalence,
)

__all__ = [
    "attribution",
    "budget_curve",
    "budget_split",
    "cost_effectiveness",
    "fit",
    "impact",
    "loss",
    "prevalence_by_sex",
    "ranges",
    "scenario_incidence",
    "scenario_prevalence",
    "sensitivity",
    "tpaf",
]
