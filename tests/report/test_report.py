"""The page and its figures show the numbers of the results that they are given."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import binomtest

import hivjax
from hivjax import figures
from hivjax.analysis.impact import prevalence_table
from hivjax.analysis.scenarios import write_scenarios
from hivjax.report.figures.style import wilson
from hivjax.report.findings import findings
from hivjax.results.netcdf import write_result
from tests.analysis.shared_runs import AWKWARD, own, paper
from tests.report.pages import Page
from tests.toy import Logistic, toy_data


@pytest.fixture(scope="module")
def best(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    data = toy_data(folder).assign_attrs(name="<b>mine</b>.csv", caveats="<i>unchecked</i>")
    return hivjax.sweep(Logistic(), data, samples=256, fit_before=2001, out=folder)


def test_the_page_holds_all_that_the_folder_does_and_needs_nothing_else(best, tmp_path):
    write_result(best, tmp_path / "best.nc")
    data = toy_data(tmp_path)
    hivjax.posterior(Logistic(), data, draws=250, out=tmp_path)
    hivjax.sensitivity(Logistic(), data, samples=16, out=tmp_path)
    settings = dict(matplotlib.rcParams)
    page = Page(hivjax.write_report(tmp_path))

    assert page.each("section", "id") == [
        "data",
        "assumptions",
        "posterior",
        "best",
        "sensitivity",
        "provenance",
    ]
    for kind in ("png", "pdf"):
        assert {path.stem for path in tmp_path.glob(f"figures/*.{kind}")} == set(page.numbers)
    assert len(page.numbers) == 5
    assert all(source.startswith("data:image/png;") for source in page.each("img", "src"))
    assert all(link.startswith(("#", "data:text/csv;")) for link in page.each("a", "href"))
    assert not {"b", "i", "script", "link"} & {tag for tag, _ in page.tags}
    for text in ("<b>mine</b>.csv", "<i>unchecked</i>", "no posterior interval", best.attrs["versions"]):
        assert text in page.text
    assert "250 draws, with an effective sample size" in page.text
    assert "What matters most to" in page.text.partition("Method and diagnostics")[0]
    assert not plt.get_fignums()
    assert dict(matplotlib.rcParams) == settings


def test_a_scenario_s_name_stays_text(tmp_path):
    write_scenarios(own(), tmp_path)
    page = Page(hivjax.write_report(tmp_path))
    assert AWKWARD in page.text
    assert "script" not in {tag for tag, _ in page.tags}
    for figure, column in (("scenario_prevalence", "series"), ("impact", "case"), ("attribution", "panel")):
        assert f"'{AWKWARD}" in set(page.numbers[figure][column])
    assert page.text.count("Stage: how far untreated HIV has gone") == 1


def test_the_paper_s_scenarios_stand_beside_its_table_2(tmp_path):
    write_scenarios(paper().assign_attrs(data="masaka"), tmp_path)
    page = Page(hivjax.write_report(tmp_path))
    assert "What the model finds for Masaka, Uganda" in page.text
    assert page.each("section", "id")[:2] == ["scenarios", "paper"] and "of our 24 means" in page.text
    saved = page.numbers["scenario_prevalence"].query(
        "sex == 'male' and series == 'ART rate 1/year' and year == 2025"
    )
    expected = 100 * paper()["prevalence"].sel(case=["1:1", "2:1", "3:1", "4:1"], sex="male", time=2025)
    ends = [expected.mean("member"), expected.min("member"), expected.max("member")]
    np.testing.assert_allclose(saved[["value", "lower", "upper"]].T, ends, rtol=1e-5)


def test_the_headline_follows_the_numbers():
    result = paper().copy()
    rise = float(result["percent_change"].sel(case="1:1", time=2025).mean())
    assert f"raises prevalence by {rise:.{0 if rise >= 10 else 1}f}%" in findings({"scenarios": result})[0]
    result["percent_change"] = -result["percent_change"]
    assert "lowers prevalence" in findings({"scenarios": result})[0]


def test_effects_that_cancel_across_sets_are_not_called_no_change():
    result = paper().copy(deep=True)
    result["percent_change"][:, 0], result["percent_change"][:, 1] = 20, -20.02
    assert "prevalence unchanged on average (-20.0% to +20.0% across" in findings({"scenarios": result})[0]


def test_the_headline_is_of_the_user_s_scenario_and_not_of_the_baseline():
    result = own().assign_coords(comparator=("case", ["number"] * own().sizes["case"]))
    headline, *others = findings({"scenarios": result})
    assert "“list”" in headline
    assert any("“baseline”" in sentence for sentence in others)


def test_only_sets_with_no_art_of_either_kind_are_said_to_have_none(best):
    late = best.assign(art_rate=0 * best["peak"], art_year=0 * best["peak"] + 2000).assign_attrs(
        model="activity"
    )
    assert "have no ART" in findings({"best": late})[-1]
    assert "have no ART" not in " ".join(findings({"best": late.assign(art_stop_rate=late["peak"])}))


def test_a_count_of_intervals_met_says_that_it_leaves_out_a_bias(best):
    assert not any("bias" in sentence for sentence in findings({"best": best}))
    biased = best.assign_coords(survey=("observation", ["antenatal"] * best.sizes["observation"]))
    assert "bias" in findings({"best": biased.assign_attrs(likelihood="logit-normal")})[1]


def test_open_ended_ages_are_written_with_a_plus():
    result = paper().assign_attrs(ages="15-inf")
    assert "ages 15+," in prevalence_table(result).caption
    assert "ages 15+ " in figures.prevalence_by_sex(result).axes[0].get_ylabel()


def test_figure_2_has_six_panels_of_mean_prevalence_by_sex():
    axes = figures.scenario_prevalence(paper()).axes
    assert [len(panel.lines) for panel in axes] == [10, 10, 10, 10, 8, 8]
    year, percent = axes[3].lines[-1].get_data()
    expected = paper()["prevalence"].sel(case="4:1", sex="male", time=np.asarray(year)).mean("member")
    np.testing.assert_allclose(percent, 100 * expected, rtol=1e-6)


def test_figure_4_is_per_1000_person_years():
    _, men = figures.scenario_incidence(paper().isel(member=[0])).axes
    # The literal solution's values for scenario 5, with partners unchanged and up by half.
    assert [men.lines[at].get_ydata()[-1] for at in (1, 4)] == pytest.approx([6.37, 11.10], rel=5e-3)


@pytest.mark.parametrize("name", ["attribution", "impact", "prevalence_by_sex"])
def test_the_other_figures_of_the_paper_s_scenarios_name_their_units(name):
    panel = getattr(figures, name)(paper()).axes[0]
    assert "%" in panel.get_xlabel() + panel.get_ylabel()


def test_the_fit_marks_what_was_held_out(best):
    (panel,) = figures.fit(best).axes
    points = {bars.get_label(): bars.lines[0].get_xdata().tolist() for bars in panel.containers}
    assert points == {
        "data, 95% interval": [1990, 1992, 1994, 1996, 1998, 2000],
        "held-out data": [2002, 2004],
    }


def test_the_data_s_intervals_are_wilson_s():
    for positive, n in ((0, 20), (7, 50), (342, 4175)):
        expected = binomtest(positive, n).proportion_ci(method="wilson")
        np.testing.assert_allclose(
            wilson(np.array([positive / n]), np.array([n]))[:, 0], expected, atol=1e-12
        )


def test_ranges_place_the_best_set(best):
    places = figures.ranges(best).axes[0].lines[-1].get_xdata()
    assert places[0] == pytest.approx((float(best["peak"][0]) - 0.05) / 0.35)


def test_what_cannot_be_reported_is_refused(best, tmp_path):
    with pytest.raises(hivjax.InputError, match="no such folder"):
        hivjax.write_report(tmp_path / "absent")
    with pytest.raises(hivjax.InputError, match="nothing to report"):
        hivjax.write_report(tmp_path)
    write_result(best, tmp_path / "scenarios.nc")
    with pytest.raises(hivjax.InputError, match="another kind of result"):
        hivjax.write_report(tmp_path)
    write_result(best, tmp_path / "best.nc")
    write_scenarios(paper(), tmp_path)
    with pytest.raises(hivjax.InputError, match="mixes models"):
        hivjax.write_report(tmp_path)
    with pytest.raises(hivjax.InputError, match="needs the result of fit"):
        figures.loss(best)
