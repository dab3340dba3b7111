"""The options that pick rows, columns and sheets, and explain a reading. All values are invented."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from as_text import rows
from saved_forms import save_workbook, typed

from hivjax.core.errors import InputError
from hivjax.data.observations import explain_observations, read_observations


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("HIV prevalence in women / year,value / 2001,5", {"sex": "male"}, 'do not match sex="male"'),
        ("HIV prevalence, ages 15-24 / year,value / 2001,5", {"ages": "15-49"}, "do not match ages"),
        ("HIV incidence / year,value / 2001,0.01", {"quantity": "prevalence"}, "do not match quantity"),
        ("year,label,prevalence / 2001,Total 15-49,5", {"ages": "15-24"}, "do not match ages"),
        ("year,age,prevalence / 2001,15-49,5 / 2001,Total,4", {"ages": "20-24"}, "do not match ages"),
        ("year,incidence / 2001,0.01", {"columns": {"prevalence": "incidence"}}, "a column of incidence"),
        ("year,tb_rate / 2001,0.01", {"columns": {"prevalence": "tb_rate"}}, "a column of tb"),
        ("year,age,prevalence / 2001,15-24,5 / 2001,24-49,6", {}, "age 24 could be in"),
        ("year,prevalence / 2001,0.1", {"sheet": "Data"}, "no workbook"),
        ("year,prevalence / 2001,0.1", {"where": {"site": "A"}}, "'site', but no column"),
        ("year,prevalence / 2001,0.1", {"where": {"year": [2001, 2003]}}, "no row matches.*2003.*has '2001'"),
        ("year,prevalence / 2001,0.1", {"where": "year=2001"}, "^where: give names"),
        ("year,prevalence / 2001,0.1", {"columns": {"prevalance": "x"}}, "Did you mean 'prevalence'"),
        ("year,p / 2001,0.1", {"columns": {"prevalence": "p", "n": "p"}}, "two roles"),
        (
            "country,district,year,prev / A,X,2001,5 / ,Y,2002,6",
            {"country": "A"},
            "line 3: the country is empty",
        ),
    ],
)
def test_an_option_is_not_forced_on_a_file(tmp_path, text, options, said):
    with pytest.raises(InputError, match=said):
        read_observations(typed(tmp_path, text), **options)


@pytest.mark.parametrize(
    "option",
    [
        {"where": {"sex": "f"}},
        {"sheet": "a"},
        {"columns": {"n": "a"}},
        {"units": "percent"},
        {"country": "Peru"},
    ],
)
def test_a_built_in_cohort_refuses_what_is_for_files(option):
    with pytest.raises(InputError, match=f"built-in cohort, and {next(iter(option))} is for a file"):
        read_observations("rakai", **option)


@pytest.mark.parametrize(
    "years", [[2001, 2003], np.array([2001.0, 2003.0]), pd.Series([2001, 2003]), {"2003", "2001"}]
)
def test_where_takes_values_as_libraries_give_them(tmp_path, years):
    path = typed(tmp_path, "Year,Site,prevalence / 2001,a,0.1 / 2001,b,0.9 / 2002,a,0.2 / 2003,A,0.3")
    found = read_observations(path, where={"year": years, "site": np.str_("a")})
    assert found["observed"].values.tolist() == [0.1, 0.3]


def test_columns_can_all_be_named_outright(tmp_path):
    path = typed(tmp_path, "Results / when,who,band,p_hat,base,n / 2001,f,20-24,0.1,300000,7")
    columns = pd.Series(
        {"year": "when", "sex": "who", "age_group": "band", "prevalence": "P hat", "n": "base"}
    )
    assert rows(read_observations(path, columns=columns), n=True) == "2001 female 20-24 0.1 300000"


def test_a_sheet_is_picked_by_name(tmp_path):
    sheets = {
        name: [["year", "prevalence"], [2001, value]] for name, value in (("Coast", 0.1), ("Hill top", 0.2))
    }
    path = save_workbook(tmp_path / "book.xlsx", **sheets)
    assert read_observations(path, sheet="hill top")["observed"].item() == 0.2
    with pytest.raises(InputError, match='as sheet="Coast"'):
        read_observations(path)
    with pytest.raises(InputError, match="It has 'Coast', 'Hill top'"):
        read_observations(path, sheet="Plain")


def test_the_explanation_covers_columns_units_and_rows(tmp_path):
    text = (
        "Survey results / country,disease,year,prev,staff / "
        "A,HIV,2001,0.4,x / A,TB,2001,2,x / B,HIV,2001,9,x / B,HIV,2002,8,x"
    )
    account = " ".join(explain_observations(typed(tmp_path, text), country="A").split())
    for said in (
        "4 'prev' value (prevalence)",
        "5 'staff' not read",
        "prevalence: percent, since the largest in the whole table is 9",
        "title line 1",
        'rows that do not match country="A": lines 5-6',
        "rows of 'TB', which is not HIV: line 4",
        "Observations read: 1",
    ):
        assert said in account


def test_the_command_picks_and_explains(tmp_path):
    path = typed(tmp_path, "year,site,p / 2001,a,0.1 / 2001,b,0.2 / 2002,c,0.3")

    def run(*arguments):
        command = [sys.executable, "-m", "hivjax", "data", path, "--column", "prevalence=p", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    picked = run("--where", "site=b", "--where", "site=c")
    assert picked.stdout.splitlines()[1:] == ["2001,both,,,0.2,1000", "2002,both,,,0.3,1000"]
    refused = run("--explain")
    assert refused.returncode == 2 and "--where site=a" in refused.stderr and "not read" in refused.stdout
    assert "give COLUMN=VALUE" in run("--where", "site").stderr
