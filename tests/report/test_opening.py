"""What a new reader meets first: the place, the data, the fit, the findings, and the terms that they use."""

import numpy as np
import pandas as pd
import pytest

import hivjax
from hivjax import figures
from hivjax.data.cohorts import COHORTS, PLACES
from hivjax.report.findings import main_findings, verdict
from hivjax.report.subject import place
from hivjax.report.terms import TERMS, Glossary
from hivjax.results.netcdf import write_result
from tests.report.pages import BANDS, Page, allocation, costed, surveys_by_age
from tests.toy import Logistic


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("surveys")


@pytest.fixture(scope="module")
def best(folder):
    return surveys_by_age(folder)


@pytest.fixture(scope="module")
def page(best, folder):
    result = hivjax.scenarios(Logistic(), folder / "best.csv", {"low": {"set": {"peak": 0.1}}})
    write_result(result, folder / "scenarios.nc")
    return Page(hivjax.write_report(folder))


def test_the_place_the_data_the_fit_and_the_findings_come_before_the_method(page):
    order = [
        "What the model finds for Kenya",
        "15 measurements of prevalence from 1995 to 2005 (surveys.csv). Those from 2003 on, 5 in all, were held out.",
        "Yes. The model's best fit lies within the 95% interval of 10 of 10 fitted",
        "Its forecast of 5 held-out row(s)",
        "“low” lowers prevalence by",
        "This is a model's projection",
        "Goodness of fit",
    ]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)


def test_a_term_is_defined_once_and_before_the_next_heading(page):
    assert page.text.count("Prevalence: the share") == 1
    assert page.text.index("Prevalence: the share") < page.text.index("Does the model fit?")
    assert page.text.index("Method and diagnostics\n\n") < page.text.index("Likelihood: how probable")
    assert "DALY" not in page.text


def test_a_definition_s_own_terms_are_defined_with_it():
    glossary = Glossary()
    assert [term for term, _ in glossary.new_in("the net benefit")] == ["Net benefit", "DALY"]
    assert not glossary.new_in("DALYs, to start with")
    assert all(term in dict(Glossary().new_in(term)) for term, _, _ in TERMS)


def test_the_place_is_whatever_the_results_record(best):
    def named(**attrs):
        return place({"best": best.assign_attrs(attrs)})

    assert set(PLACES) == set(COHORTS)
    assert named(data="rakai, rakai-art") == "Rakai, Uganda"
    assert named(data="masaka, north.csv", country="") == "Masaka, Uganda and the population of north.csv"
    assert named(data="none", config='data = "eswatini"') == "Eswatini"
    assert named(data="none", config='data = [{file = "a/b.csv", country = "Peru"}]') == "Peru"
    assert named(data="a Dataset") == ""


def test_the_verdict_follows_the_data(best):
    def judged(standard_errors, rows=(0, 1, 2)):
        own = best["predicted"].isel(member=0, drop=True)
        off = standard_errors * np.sqrt(own * (1 - own) / best["n"]) * np.isin(np.arange(15), rows)
        return verdict("best", best.assign(observed=own + off))

    assert [judged(x) for x in (1, 2.5, 5)] == ["Yes.", "Only roughly.", "No."]
    assert judged(5, rows=(12, 13, 14)) == "Yes, but it misses data that were held out."


def test_a_calibration_alone_finds_the_level_of_the_last_survey(best):
    (finding,) = main_findings({"best": best})
    last = best.isel(member=0, observation=best["year"].values == 2000)
    model, data = (100 * float(last[x].weighted(last["n"]).mean()) for x in ("predicted", "observed"))
    assert finding.startswith(
        f"For people aged 15-34 surveyed in 2000, the model puts prevalence at {model:.1f}% ("
    )
    assert finding.endswith(f"The data have {data:.1f}%.")


def test_there_are_four_findings_at_most_and_the_budget_is_one(best):
    *scenarios, budget = main_findings({"best": best, "scenarios": costed(), "allocation": allocation()})
    assert len(scenarios) == 3 and "the best split" in budget
    # Some of the sets have less prevalence than the scenario.
    assert "“_low” may lower prevalence" in scenarios[0]


def test_surveys_are_drawn_by_age_and_their_totals_over_time(best, page):
    *surveys, totals = figures.fit(best).axes
    assert [panel.get_xlabel() for panel in (*surveys, totals)] == [*["Age (years)"] * 3, "Year"]
    assert [x.get_text() for x in surveys[0].get_xticklabels()] == [f"{low}-{high}" for low, high in BANDS]
    fitted, held_out = (panel.containers[0].lines[0] for panel in surveys[1:])
    assert fitted.get_marker() != held_out.get_marker() and fitted.get_mfc() != held_out.get_mfc()
    assert surveys[1].get_facecolor() != surveys[2].get_facecolor()

    saved = page.numbers["best_data"].query("panel == 'Prevalence in 2005 (held out), everyone'")
    rows = best.isel(observation=slice(10, 14))
    expected = 100 * np.concatenate([rows["predicted"][0], rows["observed"]])
    np.testing.assert_allclose(saved["value"], expected, rtol=1e-5)
    assert list(saved["series"].unique()) == ["model, first set", "held-out data"]


def test_sets_are_numbered_as_in_the_csv_files(page, folder):
    members = pd.read_csv(folder / "best.csv")["member"]
    assert len(members) > 1
    for row, member in members.items():
        assert f"{member}#{row}" in page.text
    assert "member in impact.csv, and their rows in best.csv" in page.text
