"""Death rates and population in the layouts that the UN publishes. All values are invented."""

from pathlib import Path

import numpy as np
import pytest
from saved_forms import save_workbook, typed

from hivjax.core.errors import InputError
from hivjax.data.demography import read_mortality, read_population
from hivjax.data.observations import read_coverage, read_observations

PROGRAMMES = Path(__file__).parents[3] / "shared" / "data" / "programmes"
RATES = np.repeat([[0.04, 0.003, 0.06], [0.03, 0.002, 0.05]], [5, 60, 55], axis=1)
BANDS = [(0, 4, 0.04, 0.03), (5, 64, 0.003, 0.002), (65, "", 0.06, 0.05)]


def table(header, *patterns):
    """A row of each pattern for each band, with {0} and {1} its ages, and {2} and {3} men's and women's rates."""
    return " / ".join([header, *(pattern.format(*band) for pattern in patterns for band in BANDS)])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            table(
                "country_code,name,year,age,mxM,mxF,mxB",
                "7,Arden,1990,{0},{2},{3},0.5",
                "8,Brill,1990,{0},0.5,0.5,0.5",
            ),
            {"country": "Arden"},
        ),
        (
            table(
                ",Time,Sex,AgeStart,Value",
                "1,1990,Male,{0},{2}",
                "2,1990,Female,{0},{3}",
                "3,1991,Male,{0},0.5",
            ),
            {},
        ),
        (
            table(
                "ISO3_code,Location,Time,age,male,female",
                ",World,1990,{0},0.5,0.5",
                "ARD,Arden,1990,{0},{2},{3}",
            ),
            {"country": "ard"},
        ),
        (
            table(
                "year_start,year_end,sex,age_min,age_max,rate",
                "1990,1995,m,{0},{1},{2}",
                "1990,1995,f,{0},{1},{3}",
            ),
            {"period": "1990-1995"},
        ),
        (table("sex,age,X1985.1990,X1990.1995", "m,{0},0.5,{2}", "f,{0},0.5,{3}"), {"period": "1990-1995"}),
        (
            table("Variant,year,age,mx_men,mx_women", "High,1990,{0},0.5,0.5", "Low,1990,{0},{2},{3}"),
            {"where": {"variant": "low"}},
        ),
        ("year,sex,0-5,5-65,65+ / 1990,male,0.04,0.003,0.06 / 1990,female,0.03,0.002,0.05", {}),
    ],
)
def test_layouts_of_death_rates(tmp_path, text, options):
    found = read_mortality(
        typed(tmp_path, text), **{"period": 1990, "country": None, "exit_age": 70} | options
    )
    assert np.array_equal(found, RATES)


def test_each_sex_may_have_its_own_file_or_sheet(tmp_path):
    men = typed(tmp_path, table("country_code,name,age,1990-1995", "7,Arden,{0},{2}"), "mxM.txt")
    with pytest.raises(InputError, match=r"males only.*mxF\.txt"):
        read_mortality(men, None, None, 70)
    women = typed(tmp_path, table("country_code,name,age,1990-1995", "7,Arden,{0},{3}"), "mxF.txt")
    for path in (men, str(women), [women, men]):
        assert np.array_equal(read_mortality(path, "1990-1995", "Arden", 70), RATES)
    with pytest.raises(InputError, match="more than one table has rows for sex male"):
        read_mortality([men, men], None, None, 70)
    sheets = {
        name: [["age", "mx"], *([band[0], band[at]] for band in BANDS)]
        for at, name in ((2, "Men"), (3, "Women"))
    }
    assert np.array_equal(
        read_mortality(save_workbook(tmp_path / "life.xlsx", **sheets), None, None, 70, sheet="Men"), RATES
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (table("indicator,age,value", "Probability of dying,{0},{2}"), "probability"),
        ("age,value / 0,0.1 / 85,1", r"probabilities of dying \(qx\)"),
        (table("variant,age,mx", "High,{0},0.5", "Low,{0},{2}"), 'where={"variant": "High"} or'),
        ("age_min,age_max,male,female / 10,69,0.01,0.01", "no value for sex male, age 0"),
    ],
)
def test_death_rates_that_are_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read_mortality(typed(tmp_path, text), None, None, 70)


def test_ages_before_entry_need_no_rate(tmp_path):
    path = typed(tmp_path, "age_min,age_max,male,female / 10,64,0.02,0.01")
    assert read_mortality(path, None, None, 65, entry_age=10)[0, [9, 10, 64, 65]].tolist() == [
        0,
        0.02,
        0.02,
        0,
    ]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "year,sex,age_min,age_max,population / 1990,m,0,4,1500 / 1990,m,5,9,1000 / 1990,f,5,9,500 / "
            "1990,f,0,4,2000",
            {},
        ),
        (
            "year,age_group,men (thousands),women (thousands) / 1990,0-4,1.5,2 / 1990,5-9,1,0.5 / 1990,Total,2.5,2.5",
            {},
        ),
        (
            "Location,Time,AgeGrp,PopMale,PopFemale,PopTotal / A,1990,0-4,1.500,2.000,3.5 / "
            "A,1990,5-9,1,0.5,1.5 / B,1990,0-4,9,9,18",
            {"country": "A"},
        ),
        ("country_code,name,year,age,popM,popF / 7,A,1990,0,1.5,2 / 7,A,1990,5,1,0.5", {}),
        ("Population (thousands) / sex,year,0-4,5-9 / male,1990,1.5,1 / female,1990,2,0.5", {}),
        ('sex,age,1990 / male,0-5,"1,500" / male,5-10,"1,000" / female,0-5,"2,000" / female,5-10,500', {}),
        ("year,age,male,female / 1990,0,1.5,2 / 1990,5,1,0.5", {"units": "thousands"}),
    ],
)
def test_layouts_of_population(tmp_path, text, options):
    found = read_population(typed(tmp_path, text), **options)
    assert found.dims == ("year", "sex", "age") and found["year"].values.tolist() == [1990]
    assert np.array_equal(found[0], np.repeat([[300, 200, 0], [400, 100, 0]], [5, 5, 110], axis=1))


def test_the_uns_workbooks_of_population(tmp_path):
    for number, sex, young in ((2, "Male", 5), (3, "Female", 10)):
        rows = [
            ["World Population Prospects"],
            [f"{sex} population by five-year age group, 1950-2100 (thousands)"],
            [
                "Index",
                "Variant",
                "Region, subregion, country or area *",
                "Location code",
                "Year",
                "0-99",
                "100+",
            ],
            [1, "Estimates", "WORLD", 900, 1990, 999, 999],
            [2, "Estimates", "Arden", 7, 1990, young, 0.02],
        ]
        path = save_workbook(tmp_path / f"POP_F02_{number}_{sex.upper()}.xlsx", Estimates=rows, Medium=rows)
    found = read_population(path, country="Arden", sheet="Estimates")
    assert found.sel(year=1990, age=[0, 119]).values.tolist() == [[50, 1], [100, 1]]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("year,age,male,female / 1990,0-4,1.5,2", "persons or thousands"),
        ("year,age,population / 1990,0-4,15", "does not tell the sexes apart"),
        ("year,age,male,female / 1990,0-4,1,2 / 1990,10-14,1,2", "no value for sex male, age 5 in 1990"),
        ("year,age,male,female / 1990,0-14,1,2 / 1990,5-9,1,2", "overlap"),
        ("year,age,male,female / 1990,0-4,-1,2", "no number of people"),
        ("country,year,age,male,female / A,1990,0-4,1,2 / B,1991,0-4,1,2", "more than one country"),
        ("Deaths by age / year,age,male,female / 1990,0-4,1,2", "deaths"),
        ("age,male,female / 0-4,1,2", "needs a column year"),
    ],
)
def test_populations_that_are_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read_population(typed(tmp_path, text))


@pytest.mark.skipif(not PROGRAMMES.is_dir(), reason="the national tables are not in ../shared/data")
@pytest.mark.parametrize("country", ["eswatini", "malawi", "south-africa", "zambia", "zimbabwe"])
def test_national_tables(country):
    def column(name, header):
        return np.genfromtxt(PROGRAMMES / country / f"{name}.csv", delimiter=",", names=True)[header]

    for read, name, header in (
        (read_observations, "prevalence", "prevalence"),
        (read_observations, "incidence", "incidence"),
        (read_coverage, "art_coverage", "coverage"),
        (read_coverage, "circumcision", "coverage"),
    ):
        assert np.array_equal(read(PROGRAMMES / country / f"{name}.csv")["observed"], column(name, header))
    people = read_population(PROGRAMMES / country / "population.csv")
    assert people.sum() == pytest.approx(column("population", "population").sum())
