"""What small tables are understood as, and which are refused."""

import math
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from saved_forms import save_workbook, typed

from hivjax.core.errors import InputError
from hivjax.data.observations import read_observations, tidy_csv

pytestmark = pytest.mark.usefixtures("flags")

TIDY = "year,sex,age_min,age_max,prevalence,n"


def printed(source, **options):
    return " / ".join(tidy_csv(read_observations(source, **options)).splitlines()).removeprefix(TIDY + " / ")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year,HIV+,Number tested / 1990,5,100", "1990,both,,,0.05,100"),
        ("year,positive,total / 1990,5,100", "1990,both,,,0.05,100"),
        ("year,No. positive,n,percent / 1990,1,200,0.5", "1990,both,,,0.005,200"),
        ("year,prevalence,positive,n / 1990,0.5,1,200", "1990,both,,,0.005,200"),
        ("year,prevalence,se / 1990,0.5,0.125", "1990,both,,,0.5,16"),
        ("year,prevalence (%),se / 1990,50,12.5", "1990,both,,,0.5,16"),
        ("year,prevalence / 1990,8.2 / 1991,7", "1990,both,,,0.082,1000 / 1991,both,,,0.07,1000"),
        ("year,prevalence,n / ,%,persons / 1990,0.5,10", "1990,both,,,0.005,10"),
        ("year;prevalence;n / 1990;0,08;4.175", "1990,both,,,0.08,4175"),
        ('"year" "prevalence" "n" / "1" 1990 0.08 10', "1990,both,,,0.08,10"),
        ("year,prevalence,n / 2004/05,0.1,9 / 1999-00,0.1,9", "2004.5,both,,,0.1,9 / 1999.5,both,,,0.1,9"),
        (
            "date,prevalence,n / 1991-01-01,0.1,9 / 2 July 2004,0.1,9",
            "1991,both,,,0.1,9 / 2004.5,both,,,0.1,9",
        ),
        (
            "date,prevalence,n / 02/07/2004,0.1,9 / 13/01/2001,0.1,9",
            "2004.5,both,,,0.1,9 / 2001.0329,both,,,0.1,9",
        ),
        (
            "year,age_start,prevalence,n / 1990,15,0.1,9 / 1990,20,0,9",
            "1990,both,15,19,0.1,9 / 1990,both,20,24,0,9",
        ),
        ("year,prevalence,n / 2000-04,0.1,9 / 2005-09,0.1,9", "2002,both,,,0.1,9 / 2007,both,,,0.1,9"),
        ("year,prevalence,n / 1995-99,0.1,9 / 2000-04,0.1,9", "1997,both,,,0.1,9 / 2002,both,,,0.1,9"),
        (
            "year,prevalence,n / 2000-04,0.1,9 / 2001-05,0.1,9",
            "2000.2869,both,,,0.1,9 / 2001.3671,both,,,0.1,9",
        ),
        ("indicator,1990-94,2000-04 / prevalence,5,6", "1992,both,,,0.05,1000 / 2002,both,,,0.06,1000"),
        ("year,prev_m,prev_f,total / 1990,7,9,8.2", "1990,male,,,0.07,1000 / 1990,female,,,0.09,1000"),
        ("year,prev_m,prev_f,total / 1990,7,9,82", "1990,male,,,0.07,82 / 1990,female,,,0.09,82"),
        ("year,15-24,50+ / 1990,5,8", "1990,both,15,24,0.05,1000 / 1990,both,50,inf,0.08,1000"),
        ("Year,Women,,Men, / ,%,n,%,n / 1990,8.2,20,5,10", "1990,female,,,0.082,20 / 1990,male,,,0.05,10"),
        ("HIV prevalence in women aged 15-24 / year,value / 1990,8", "1990,female,15,24,0.08,1000"),
        ("General Population Cohort / year,men / 1990,8", "1990,male,,,0.08,1000"),
        ("year,prevalence,n / 1990,0.1,9 / 1990,0.1,9 / 1991,NA,9 / Total,0.1,27", "1990,both,,,0.1,9"),
        (
            "year,positive,tested,on_art / 2010,50,1000,20",
            "year,sex,age_min,age_max,prevalence,art_coverage,n / "
            "2010,both,,,0.05,,1000 / 2010,both,,,,0.4,50",
        ),
        (
            "year,positive,n,incidence / 2010,5,100, / 2011,,500,0.01",
            "year,sex,age_min,age_max,prevalence,incidence,n / 2010,both,,,0.05,,100 / 2011,both,,,,0.01,500",
        ),
        (
            "year_start,year_end,events,person_years / 1990,1994,5,1000",
            "year,sex,age_min,age_max,incidence,n / 1992,both,,,0.005,1000",
        ),
        (
            "time,group,ever_infected,n / 500,High,0.25,100",
            "year,sex,age_min,age_max,group,ever_infected,n / 500,both,,,high,0.25,100",
        ),
        ("year,survey,prevalence,n / 1990,ANC,0.1,9", f"{TIDY},survey / 1990,female,,,0.1,9,antenatal"),
    ],
)
def test_understood(tmp_path, text, expected):
    assert printed(typed(tmp_path, text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,prevalence (%) / 1990,8 / 1991,120", "line 3.*over 100%"),
        ("year,prevalence / 1990,0.08 / 1991,0.09 / 1992,1.2", "line 4.*over 100%.*--units"),
        ("year,prevalence / 1990,0.082 / 1991,8.5 / 1992,7.6", "line 2.*--units"),
        ("year,prevalence / 1990,8% / 1991,0.5", "line 3.*--units"),
        ("HIV prevalence (%) / year,prevalence / 1990,0.3", "line 3.*--units"),
        ("country,year,HIV prevalence / Niger,1990,0.3", "line 2.*--units"),
        ("year,incidence / 1990,0.75", "line 2.*--units"),
        ("year,positive,n / 1990,11,10", "line 2.*more positive"),
        ("year,positive,n / 1990,11,", "line 2.*number tested"),
        ("year,positive / 1990,11", "no column n"),
        ("year,prevalence (%),positive,n / 1990,8,20,100", "line 2.*not 20/100"),
        ("year,prevalence / 1990,-0.1", "line 2.*at least 0"),
        ("year,prevalence / 1990,8.5¹", "line 2.*must be a number"),
        ("year,prevalence,n / 1990,0.1,0", "line 2.*n is 0"),
        ("year,prevalence,se / 1990,0.1,0", "line 2.*standard error"),
        ("year,prevalence,lower,upper / 1990,0.1,8,12", "line 2.*outside its bounds"),
        ("year,prevalence / 1990,0.1 / 91,0.1", "line 3.*'91' is impossible"),
        ("year,prevalence / 1990,0.1 / ,0.2", "line 3.*year is empty"),
        ("year,prevalence / 1990,0.1 / 1991;0.2 / 1992,0.1", "line 3.*no year"),
        ("year,prevalence / 01/02/2004,0.1", "line 2.*day first or month first"),
        ("year,prevalence / 2004-06,0.1", "line 2.*month or a span"),
        ("prevalence,n / 0.1,10", "no column gives the year"),
        ("year,ages,prevalence / 1990,49-15,0.1", "line 2.*impossible"),
        ("year,age_min,age_max,prevalence / 1990,15,490,0.1", "line 2.*impossible"),
        ("year,ages,prevalence / 1990,Oct-14,0.1", "line 2.*no age"),
        ("year,age,prevalence / 1990,15,0.1 / 1990,20,0.1", "line 2.*age_start"),
        ("year,age_start,prevalence / 1990,15,0.1 / 1990,25,0.1", "age_max"),
        ("year,sex,prevalence / 1990,1,0.1", "line 2.*male, female or both"),
        ("year,sex,prevalence / 1990,f,0.1 / 1991,,0.1", "line 3.*sex is empty"),
        ("year,Dim1,prevalence / 1990,Female,0.1", "'Dim1' seems to give the sex"),
        ("year,prevalence / Women / 1990,0.1 / Men / 1991,0.1", "line 2.*heading"),
        ("year,sex,survey,prevalence / 1990,m,antenatal,0.1", "line 2.*of women"),
        ("year,survey,prevalence / 1990,antenatl,0.1", "line 2.*--survey"),
        ("year,site,prevalence / 1990,A,0.1 / 1990,B,0.2", "line 3: conflicts with line 2.*'site'.*dataset"),
        ("country,year,prevalence / Kenya,1990,0.1 / Uganda,1991,0.2", "2 countries.*--country"),
        ("year,prevalence,prev / 1990,0.1,0.2", "name the same thing"),
        ("year,prevalence,incidence,n / 1990,0.1,0.01,10", "line 2.*--quantity"),
        ("year,syphilis prevalence / 1990,0.1", "no column holds HIV prevalence"),
        ("Condom use / year,men,women / 1990,8,7", "--quantity"),
    ],
)
def test_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_observations(typed(tmp_path, text))


@pytest.mark.parametrize(
    "cells",
    [
        "prevalence,lower,upper / 1990,0.1,0.08,0.12",
        "prevalence (%),95% CI / 1990,10,8-12",
        "prevalence (95% CI) / 1990,10% (8%–12%)",
    ],
)
def test_bounds_are_a_95_percent_interval(tmp_path, cells):
    found = read_observations(typed(tmp_path, f"year,{cells}"))
    assert found["n"].item() == pytest.approx(0.1 * 0.9 * (1.96 / 0.02) ** 2, rel=1e-4)


def test_the_bound_of_a_zero_gives_the_n_that_would_see_none_once_in_forty(tmp_path):
    found = read_observations(typed(tmp_path, "year,prevalence,lower,upper / 1990,0,0,0.036"))
    assert (1 - 0.036) ** found["n"].item() == pytest.approx(0.025)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("women_15-24_2020.csv", "1990,female,15,24,0.1,9"),
        ("men_and_women_2020_15_49.csv", "1990,both,15,49,0.1,9"),
        ("france_start_2024-10-14.csv", "1990,both,,,0.1,9"),
        ("anc.csv", f"{TIDY},survey / 1990,female,,,0.1,9,antenatal"),
        ("incidence.csv", "year,sex,age_min,age_max,incidence,n / 1990,both,,,0.1,9"),
    ],
)
def test_the_name_speaks_where_the_contents_are_silent(tmp_path, name, expected):
    path = typed(tmp_path, "year,value,n / 1990,0.1,9", name)
    assert printed(path) == expected
    overridden = printed(path, sex="M", ages=(20, 29), quantity="prevalence", survey="household")
    assert overridden == "1990,male,20,29,0.1,9"


def test_options_pick_rows_and_never_relabel_them(tmp_path):
    path = typed(tmp_path, f"{TIDY} / 1990,male,15,49,0.1,9 / 1990,female,15,49,0.2,9", "incidence_men.csv")
    assert printed(path, sex="female") == "1990,female,15,49,0.2,9"
    for source in (path, "rakai"):
        with pytest.raises(InputError, match="--ages 15-24"):
            read_observations(source, ages="15-24")


BY_AGE = "year,age_group,prevalence / 1990,15-24,0.05 / 1990,25-49,0.1 / 1991,Total,0.08"
DATABANK = (
    'Series Name,1990 / "Prevalence of HIV, total (% of population ages 15-49)",9.8 / '
    '"Prevalence of HIV, female (% ages 15-24)",8.9'
)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (DATABANK, {"sex": "female"}, "1990,female,15,24,0.089,1000"),
        (
            "year,prevalence,prevalence_f / 1990,0.08, / 1991,0.08,0.09",
            {"sex": "f"},
            "1991,female,,,0.09,1000",
        ),
        ("year,15-24,25-49,total / 1990,5,10,8", {"ages": "15-24"}, "1990,both,15,24,0.05,1000"),
        (BY_AGE, {"ages": "15-24"}, "1990,both,15,24,0.05,1000"),
        # Here the option says what the file does not.
        (BY_AGE, {"ages": "15-49"}, "1991,both,15,49,0.08,1000"),
        ("year,prevalence,prevalence_f / 1990,0.08,", {"sex": "f"}, "1990,female,,,0.08,1000"),
        (
            BY_AGE.replace("15-24", "15-49"),
            {"ages": "15-49"},
            "1990,both,15,49,0.05,1000 / 1991,both,15,49,0.08,1000",
        ),
    ],
)
def test_a_total_is_not_relabelled_as_one_of_its_parts(tmp_path, text, options, expected):
    assert printed(typed(tmp_path, text), **options) == expected


@pytest.mark.parametrize("option", ["sex", "ages", "units", "quantity", "survey"])
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=f"^--{option}"):
        read_observations("masaka", **{option: "49-15"})


def test_cells_formatted_as_percentages_are_not_divided_twice(tmp_path):
    path = save_workbook(tmp_path / "table.xlsx", data=[["year", "prevalence (%)"], [1990, 0.085]])
    with pytest.raises(InputError, match="--units"):
        read_observations(path)
    assert read_observations(path, units="proportion")["observed"].item() == 0.085
    assert read_observations(path, units="percent")["observed"].item() == 0.00085


def test_what_is_assumed_or_skipped_is_logged_and_kept(tmp_path, caplog):
    path = typed(tmp_path, "A title / year,total,men,site / 1990,8,<0.1,A / 1991,7,6,A / 1992,,,A / A footer")
    found = read_observations(path)
    assert found.attrs["caveats"].splitlines() == caplog.messages
    for said in (
        "title line 1",
        "footer line 6",
        "'site'",
        "percent",
        "<0.1 (line 3)",
        "missing values (line 5)",
    ):
        assert said in found.attrs["caveats"]
    for said in ("n = 1,000", "usual ages", "as HIV prevalence", "twice"):
        assert said in found.attrs["caveats"]
    assert found["origin"].values.tolist() == [f"table.csv, line {line}" for line in (3, 4, 4)]


@pytest.mark.parametrize(
    ("text", "plain", "said"),
    [
        ("year,hiv_positive,n / 1990,8.2,400", "year,hiv_positive,n / 1990,8,400", "not whole"),
        ("year,positive,n,on_art / 2010,50,900,0.4", "year,positive,n,on_art / 2010,50,900,4", "not whole"),
        ("year,15-24,25-49,n / 1990,5,8,90", "year,15-24,n / 1990,5,90", "'n' names no ages"),
        (
            "year,prevalence,upper / 1990,0.4,1.1",
            "year,prevalence,upper / 1990,0.4,0.9",
            "bound is over 100%",
        ),
    ],
)
def test_a_doubtful_reading_is_said(tmp_path, text, plain, said):
    assert said in read_observations(typed(tmp_path, text)).attrs["caveats"]
    assert said not in read_observations(typed(tmp_path, plain)).attrs["caveats"]


def test_built_in_cohorts():
    masaka, rakai, art, knight = map(read_observations, ("masaka", "rakai", "rakai-art", "knight"))
    assert printed("masaka").startswith("1990,both,15,54,0.082,4175 / 1991,both,15,54,0.085,4000")
    assert "4,000 is assumed" in masaka.attrs["caveats"] and "Monod" in rakai.attrs["caveats"]
    assert [one.sizes["observation"] for one in (masaka, rakai, art, knight)] == [8, 26, 16, 4]
    np.testing.assert_allclose(art["n"], (rakai["observed"] * rakai["n"])[10:])
    # The three groups make up the whole.
    assert (knight["observed"] * knight["n"])[:3].sum() / knight["n"][3] == pytest.approx(0.05)
    assert math.isnan(knight["age_min"][0])
    with pytest.raises(InputError, match="Did you mean 'masaka'"):
        read_observations("masaaka")


def test_sources_join_store_and_read_back(tmp_path):
    path = typed(tmp_path, f"{TIDY} / 1990,both,15,54,0.1,9")
    found = read_observations(["masaka", path, "rakai-art", "knight"])
    assert found.attrs["name"] == "masaka, table.csv, rakai-art, knight"
    assert all({"long_name", "units"} <= variable.attrs.keys() for variable in found.variables.values())
    found.to_netcdf(tmp_path / "stored.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "stored.nc"), found)
    path.write_text(tidy_csv(found))
    xr.testing.assert_equal(read_observations(path).drop_vars("origin"), found.drop_vars("origin"))
    with pytest.raises(InputError, match="twice"):
        read_observations(["masaka", "masaka"])


def test_the_command_prints_results_and_notices_apart(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-X", "importtime", "-m", "hivjax", "data", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    good = run(typed(tmp_path, "year,prevalence / 1990,0.5"), "--units", "percent", "--ages", "50+")
    assert (good.returncode, good.stdout) == (0, f"{TIDY}\n1990,both,50,inf,0.005,1000\n")
    assert "n = 1,000" in good.stderr and " jaxlib" not in good.stderr
    bad = run(typed(tmp_path, "year,prevalence / 1990,x1"))
    assert (bad.returncode, bad.stdout) == (2, "")
    assert "table.csv, line 2" in bad.stderr and "Traceback" not in bad.stderr
