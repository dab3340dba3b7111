"""Tables that are easily misread. All values are invented."""

import pytest
from as_text import rows
from saved_forms import typed

from hivjax.core.errors import InputError, naming_flags
from hivjax.data.observations import read_observations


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
