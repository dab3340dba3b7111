"""The report's figures and words on money."""

import numpy as np
import pytest

import hivjax
from hivjax import figures
from hivjax.report.findings import findings
from hivjax.results.netcdf import write_result
from tests.analysis.shared_runs import AWKWARD
from tests.report.pages import PLACEHOLDERS, Page, allocation, costed


def test_an_allocation_alone_makes_a_report(tmp_path):
    write_result(allocation(), tmp_path / "allocation.nc")
    page = Page(hivjax.write_report(tmp_path))
    opening = page.text.partition("The best use of the budget")[0]
    for words in (
        "US$ 2 million a year means 2,000 (1,050 to 2,950) fewer DALYs against today's spending of US$ 1.3 million",
        f"It adds most to “{AWKWARD}”",
        "no clear change in DALYs (from 950 fewer to 950 more)",
        "This is a model's projection",
        PLACEHOLDERS,
    ):
        assert words in opening
    split = page.numbers["budget_split"]
    assert split["value"].tolist() == [1.2e6, 1e5, 1.2e6, 8e5]
    assert split["programme"].tolist() == ["art", f"'{AWKWARD}"] * 2
    curve = page.numbers["budget_curve"].query("measure == 'DALYs averted'")
    np.testing.assert_allclose(curve[["value", "lower"]].T, np.outer([2000, 1050], [0.5, 1, 1.2]))
    assert len(page.numbers["budget_cost_effectiveness"]) == 3 * 50

    write_result(costed(), tmp_path / "scenarios.nc")
    (tmp_path / "allocation.nc").unlink()
    page = Page(hivjax.write_report(tmp_path))
    assert not list(tmp_path.glob("figures/budget*"))
    # At US$ 500 a DALY, the 30 sets that avert more than 2,000 repay the cost.
    assert "That is so for “_low” in 60% of the sets." in page.text


def test_one_set_is_said_to_show_no_uncertainty():
    first, *others = findings({"allocation": allocation(1)})
    assert "means 1,000 fewer DALYs" in first and "1,000 more DALYs" in first
    assert any("one parameter set (sets.csv), so they show no uncertainty" in x for x in others)


def test_the_plane_has_a_point_for_each_set_and_a_line_at_the_value_of_a_daly():
    figure = figures.cost_effectiveness(costed().assign_attrs(daly_value=750))
    whole, close = figure.axes
    dalys, cost = whole.lines[0].get_data()
    np.testing.assert_allclose([dalys, cost], [100 * np.arange(1, 51), np.full(50, 1e6)])
    assert whole.lines[-1].get_slope() == 750
    assert close.get_xlim()[1] < 100 < whole.get_xlim()[1]
    assert figure.legends[0].get_texts()[0].get_text() == "_low"


@pytest.mark.parametrize("figure", [figures.budget_split, figures.budget_curve, figures.cost_effectiveness])
def test_a_result_without_money_is_refused(figure):
    with pytest.raises(hivjax.InputError, match="needs the result of allocate"):
        figure(costed().drop_vars("dalys_averted"))
