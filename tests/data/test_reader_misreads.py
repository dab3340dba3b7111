"""Tables that are easily misread, and the options that pick rows and columns. All values are invented."""

import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from saved_forms import save_workbook, typed

from hivjax.core.errors import InputError, naming_flags
from hivjax.data.observations import explain_observations, read_coverage, read_observations


def rows(found, n=False):
    """The observations as text: "2001 female 15-49 0.1", with "-" for no ages."""
    texts = []
    for row in found.to_dataframe().itertuples():
        ages = "-" if math.isnan(row.age_min) else f"{row.age_min:g}-{row.age_max:g}"
        texts.append(f"{row.year:.7g} {row.sex} {ages} {row.observed:g}" + f" {row.n:.0f}" * n)
    return " / ".join(texts)


def gbd(*lines):
    cells = [
        f"{measure},Arden,Female,15-49 years,{cause},{metric},2007,{value}"
        for measure, cause, metric, value in lines
    ]
    return " / ".join(["measure,location,sex,age,cause,metric,year,val", *cells])


PERCENT, RATE = ("Prevalence", "HIV/AIDS", "Percent", 0.031), ("Prevalence", "HIV/AIDS", "Rate", 30)
LOW_AND_HIGH = "{},year,prevalence / Arden,2001,0.2 / Arden,2002,0.3 / Brill,2001,0.1 / Corve,2001,14"
WOMEN = "2007 female 15-49"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (gbd(PERCENT), {}, f"{WOMEN} 0.031"),
        (gbd(RATE), {}, f"{WOMEN} 0.0003"),
        (gbd(PERCENT, RATE, ("Prevalence", "HIV/AIDS", "Number", 77)), {}, f"{WOMEN} 0.0003"),
        (gbd(PERCENT, RATE), {"units": "proportion"}, f"{WOMEN} 0.031"),
        (gbd(PERCENT), {"units": "percent"}, f"{WOMEN} 0.00031"),
        (
            gbd(("Incidence", "HIV/AIDS", "Percent", 0.2), ("Incidence", "HIV/AIDS", "Rate", 9)),
            {},
            f"{WOMEN} 9e-05",
        ),
        (LOW_AND_HIGH.format("country"), {"country": "Brill"}, "2001 both - 0.001"),
        (LOW_AND_HIGH.format("ward"), {"where": {"ward": "Brill"}}, "2001 both - 0.001"),
        ("year,sex,prevalence / 2001,m,0.4 / 2001,f,1.3", {"sex": "male"}, "2001 male - 0.004"),
        ("year,prev_m,prev_f / 2001,0.4,1.3", {"sex": "male"}, "2001 male - 0.004"),
        ("year,prevalence (%) / 2001,0.4", {"units": "proportion"}, "2001 both - 0.4"),
        (
            "year,prevalence (%),incidence / 2001,4,3",
            {"units": "per-1000"},
            "2001 both - 0.04 / 2001 both - 0.003",
        ),
    ],
)
def test_units(tmp_path, text, options, expected):
    assert rows(read_observations(typed(tmp_path, text), **options)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "pathogen,year,prevalence / NG,2001,0.3 / HIV-1,2002,0.1",
        "outcome,year,prevalence / Ringworm,2001,0.3 / HIV,2002,0.1",
        "assay,year,prevalence / Active syphilis,2001,0.3 / Rapid,2002,0.1",
        "indicator,year,value / Malaria prevalence,2001,0.3 / HIV prevalence,2002,0.1",
        "Herpes and HIV / year,hsv2_prevalence,hiv_prevalence / 2002,0.3,0.1",
        "HIV prevalence among TB patients / year,prevalence / 2002,0.1",
        "National STI programme / HIV prevalence / year,prevalence / 2002,0.1",
        "year,venue,prevalence / 2002,STI clinic,0.1",
        ",Syphilis,,HIV, / year,prevalence,n,prevalence,n / 2002,0.3,50,0.1,60",
    ],
)
def test_only_hiv_is_read(tmp_path, text):
    assert rows(read_observations(typed(tmp_path, text))) == "2002 both - 0.1"


@pytest.mark.parametrize(
    ("text", "name", "said"),
    [
        (gbd(("Prevalence", "Dengue", "Rate", 30)), "table", "Dengue"),
        (
            gbd(("Prevalence", "HIV/AIDS - Drug-susceptible Tuberculosis", "Rate", 30)),
            "table",
            "Tuberculosis",
        ),
        ("Table 4. HSV-2 seroprevalence / year,positive,n / 2001,3,10", "table", "hsv"),
        ("Schistosomiasis by year / year,prevalence / 2001,0.3", "table", "schistosomiasis"),
        ("Prevalence of ringworm / year,prevalence / 2001,0.3", "table", "ringworm"),
        ("Syphilis in people with HIV / year,prevalence / 2001,0.3", "table", "syphilis"),
        ("year,prevalence / 2001,0.3", "chlamydia_2001", "chlamydia"),
        ("year,prevalence / 2001,0.3", "circumcision_prevalence", "circumcision"),
        ("year,ct_prevalence,value / 2001,0.3,0.1", "table", "ct_prevalence"),
        ("year,syphilisprevalence / 2001,0.3", "table", "syphilisprevalence"),
    ],
)
def test_another_disease_is_refused_by_name(tmp_path, text, name, said):
    with pytest.raises(InputError, match=said):
        read_observations(typed(tmp_path, text, f"{name}.csv"), quantity="prevalence")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year,prevalence,n_infected / 2001,0.1,70000", "0.1 1000"),
        ("year,prevalence,total / 2001,0.1,700000", "0.1 1000"),
        ("year,infected,n / 2001,70000,700000", "0.1 1000"),
        ("year,incidence,new_infections / 2001,0.01,4000", "0.01 1000"),
        ("year,prevalence,se,n_adults / 2001,0.5,0.05,700000", "0.5 100"),
        ("year,art_coverage,on_art,hiv_positive / 2001,0.5,200000,400000", "0.5 1000"),
        ("year,spectrum_prev,infected,total / 2001,0.1,30000,700000", "0.1 1000"),
        ("year,prevalence,tested / 2001,0.1,700000", "0.1 700000"),
        ("year,prevalence,positive / 2001,0.1,70", "0.1 700"),
    ],
)
def test_a_population_is_no_sample(tmp_path, text, expected):
    assert rows(read_observations(typed(tmp_path, text)), n=True) == f"2001 both - {expected}"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("year,Characteristic,prevalence / 2001,Total 15-59,0.1 / 2001,Urban,0.2", {}, "2001 both 15-59 0.1"),
        ("year,row,prevalence / 2001,Women aged 20 to 24,0.1", {}, "2001 female 20-24 0.1"),
        ("year,group,prevalence / 2001,F 15-24,0.1 / 2001,M50+,0.2", {"sex": "m"}, "2001 male 50-inf 0.2"),
        ("year,age,prevalence / 2001,Adults (15+),0.1", {}, "2001 both 15-inf 0.1"),
        (
            "year,category,prevalence / 2001,Total 15-49,0.1 / 2001,Urban 15-24,0.2",
            {"where": {"category": "urban 15-24"}},
            "2001 both 15-24 0.2",
        ),
        (
            "year,15-25,25-35,35-49 / 2001,2,3,4",
            {},
            "2001 both 15-24 0.02 / 2001 both 25-34 0.03 / 2001 both 35-49 0.04",
        ),
        (
            "year,age_min,age_max,prevalence / 2001,30,40,0.1 / 2001,40,50,0.2",
            {"ages": "40-49"},
            "2001 both 40-49 0.2",
        ),
        (
            "year,age,prevalence / 2001,18-30,0.1 / 2002,30-49,0.2",
            {},
            "2001 both 18-30 0.1 / 2002 both 30-49 0.2",
        ),
        (
            "year,AgeBin,prevalence / 2001,[35:40),0.1 / 2001,Y050_999,0.2",
            {},
            "2001 both 35-39 0.1 / 2001 both 50-inf 0.2",
        ),
    ],
)
def test_ages(tmp_path, text, options, expected):
    assert rows(read_observations(typed(tmp_path, text), **options)) == expected


@pytest.mark.parametrize(
    ("text", "last"),
    [
        (
            "sex,age,year,prevalence / f,15-24,2001,0.3 / m,15-24,2001,0.1 / Total,,2001,0.2",
            "2001 both 15-24 0.2",
        ),
        ("year,sex,prevalence / 2001,f,0.3 / 2001,m,0.1 / Overall,,0.2", "2001 both - 0.2"),
        (
            "age,sex,year,prevalence / 15-24,f,2001,0.3 / 25-49,m,2001,0.1 / Total 15-49,,,0.2",
            "2001 both 15-49 0.2",
        ),
        ("sex,year,prevalence / all,2001,0.1 / all,2002,0.1 / all,2003,0.2", "2003 both - 0.2"),
        # A sum of the column, and a total over years, measure nothing.
        ("sex,year,prevalence / f,2001,0.3 / m,2001,0.1 / Total,,0.4", "2001 male - 0.1"),
        ("sex,year,prevalence / f,2001,0.3 / m,2002,0.1 / Total,,0.2", "2002 male - 0.1"),
    ],
)
def test_a_closing_total(tmp_path, text, last):
    assert rows(read_observations(typed(tmp_path, text))).split(" / ")[-1] == last


@pytest.mark.parametrize("name", ["ProvincialPrevalence", "prev_dhs", "nationalprevalence", "arden_hiv_prev"])
def test_a_column_with_an_affix_is_not_passed_over_for_another(tmp_path, name):
    assert rows(read_observations(typed(tmp_path, f"year,value,{name} / 2001,0.7,0.1"))) == "2001 both - 0.1"


@pytest.mark.parametrize(
    ("text", "options", "said", "settled", "expected"),
    [
        (
            "year,value,arden_prev / 2001,0.7,0.1",
            {},
            "prevalence=arden_prev",
            {"columns": {"prevalence": "arden_prev"}},
            0.1,
        ),
        (
            "year,dhs_prev,who_prev / 2001,0.7,0.1",
            {},
            "--column prevalence=",
            {"columns": {"prevalence": 3}},
            0.1,
        ),
        (
            "HIV and HPV / year,prev / 2001,0.1",
            {},
            "of hpv or of HIV",
            {"columns": {"prevalence": "prev"}},
            0.1,
        ),
        (
            "year,kind,prev / 2001,a,0.7 / 2001,b,0.1",
            {},
            "--where kind=a or --where kind=b",
            {"where": {"kind": "b"}},
            0.1,
        ),
        ("year,unit,prevalence / 2001,Rate,40", {}, "--units per-100000", {"units": "per-1000"}, 0.04),
        (
            "country,year,prev / A,2001,40 / B,2001,900",
            {"country": "A"},
            "900 could be",
            {"units": "per-1000"},
            0.04,
        ),
        (
            "country,year,incidence / A,2001,0.1 / B,2001,4",
            {"country": "A"},
            "4 could be",
            {"units": "percent"},
            0.001,
        ),
    ],
)
def test_two_readings_are_refused_with_the_option_that_settles_them(
    tmp_path, text, options, said, settled, expected
):
    with naming_flags(), pytest.raises(InputError, match=said):
        read_observations(typed(tmp_path, text), **options)
    assert read_observations(typed(tmp_path, text), **options, **settled)["observed"].item() == expected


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


NAOMI = (
    "indicator,survey_mid_calendar_quarter,iso3,area_id,area_name,sex,age_group,n_observations,n_eff_kish,estimate / "
    "prevalence,CY2018Q4,ARD,ARD,Arden,male,Y015_024,900,500,0.02 / "
    "prevalence,CY2018Q4,ARD,ARD_1_2,Fenn,male,Y015_024,90,50,0.03 / "
    "recent,CY2018Q4,ARD,ARD,Arden,male,Y015_024,9,5,0.2"
)


@pytest.mark.parametrize(
    ("text", "name", "country", "expected"),
    [
        (NAOMI, "survey", "Arden", "2018.875 male 15-24 0.02 500"),
        (NAOMI, "survey", "ARD", "2018.875 male 15-24 0.02 500"),
        (NAOMI, "survey", "fenn", "2018.875 male 15-24 0.03 50"),
        (
            "Year,Province,Gender,AgeBin,Prevalence,effective_count / 2009,All,Male,[30:35),0.2,44 / "
            "2009,Fenn,Male,[30:35),0.3,9",
            "calibration",
            "All",
            "2009 male 30-34 0.2 44",
        ),
        (
            "iso3,location,year,prev (%) / ,World,2001,1 / ARD,Arden,2001,4",
            "table",
            "ARD",
            "2001 both - 0.04 1000",
        ),
        (
            "geo,name,2001 / ard,Arden,0.3",
            "adults_with_hiv_percent_age_15_49",
            "Arden",
            "2001 both 15-49 0.003 1000",
        ),
        ("district,survey,prevalence / Fenn,AMPHIA 2015-16,0.1", "table", "Fenn", "2015.5 both - 0.1 1000"),
    ],
)
def test_publishers_layouts(tmp_path, text, name, country, expected):
    assert rows(read_observations(typed(tmp_path, text, f"{name}.csv"), country=country), n=True) == expected


def test_a_databook_gives_its_bounds_rows_of_their_own(tmp_path):
    def sheet(title, *values):
        statistics = zip(("high", "best", "low"), values, strict=True)
        body = [
            [None, who, name, value, "OR"] for name, value in statistics for who in ("Females 25-49", "FSW")
        ]
        return [[title], [None, None, None, 2014, None, "Assumption"], *body]

    sheets = {
        "Populations": [["Name", "Male", "Female", "Age from", "Age to"], ["FSW", "FALSE", "TRUE", 15, 49]],
        "Size": sheet("Population size", 900, 800, 700),
        "STI": sheet("STI prevalence", 0.4, 0.3, 0.2),
        "HIV": sheet("HIV prevalence", 0.12, 0.1, 0.08),
    }
    found = read_observations(save_workbook(tmp_path / "book.xlsx", **sheets))
    assert rows(found, n=True) == f"2014 female 25-49 0.1 {0.1 * 0.9 * (1.96 / 0.02) ** 2:.0f}"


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


@pytest.mark.parametrize(
    ("text", "name", "options", "quantity", "expected"),
    [
        ("year,sex,coverage / 2012,f,0.4", "art", {}, "art_coverage", "2012 female - 0.4"),
        (
            "year,age_min,age_max,coverage / 2012,15,19,0.4",
            "circumcision",
            {},
            "circumcision",
            "2012 male 15-19 0.4",
        ),
        ("year,circumcised,n / 2012,40,200", "table", {}, "circumcision", "2012 male - 0.2"),
        ("year,suppressed,n,survey / 2012,0.7,200,R4", "table", {}, "viral_suppression", "2012 both - 0.7"),
        ("year,PrEP coverage (%),prevalence / 2012,0.5,0.1", "table", {}, "prep", "2012 both - 0.005"),
        ("year,women / 2012,40", "condom_use", {}, "condoms", "2012 female - 0.4"),
        ("year,share / 2011,1 / 2012,70", "table", {}, "coverage", "2011 both - 0.01 / 2012 both - 0.7"),
        (
            "year,what,coverage / 2012,ART,0.3 / 2012,PrEP,0.1",
            "table",
            {"where": {"what": "prep"}},
            "prep",
            "2012 both - 0.1",
        ),
        (
            "year,art,reach / 2012,0.3,9",
            "table",
            {"columns": {"coverage": "reach"}, "units": "percent"},
            "coverage",
            "2012 both - 0.09",
        ),
    ],
)
def test_coverage(tmp_path, text, name, options, quantity, expected):
    found = read_coverage(typed(tmp_path, text, f"{name}.csv"), **options)
    assert (set(found["quantity"].values), rows(found)) == ({quantity}, expected)
    assert "assumed n" not in found.attrs["caveats"]


@pytest.mark.parametrize(
    ("read", "text", "name", "said"),
    [
        (
            read_coverage,
            "year,art_coverage,vmmc_coverage / 2012,0.3,0.2",
            "table",
            "art_coverage and circumcision",
        ),
        (read_coverage, "year,prevalence / 2012,0.3", "table", "no column holds a programme's coverage"),
        (read_coverage, "year,value / 2012,0.3", "incidence", "nothing says"),
        (read_observations, "year,coverage / 2012,0.3", "circumcision", "of ART or.*circumcision"),
    ],
)
def test_one_programme_is_not_taken_for_another(tmp_path, read, text, name, said):
    with pytest.raises(InputError, match=said):
        read(typed(tmp_path, text, f"{name}.csv"))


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
