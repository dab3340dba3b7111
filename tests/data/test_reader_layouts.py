"""The layouts of Naomi, EMOD, Gapminder and Optima. All values are invented."""

import pytest
from as_text import rows
from saved_forms import save_workbook, typed

from hivjax.data.observations import read_observations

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
