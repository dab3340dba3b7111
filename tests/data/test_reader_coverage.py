"""Tables of programmes' coverage. All values are invented."""

import pytest
from as_text import rows
from saved_forms import typed

from hivjax.core.errors import InputError
from hivjax.data.observations import read_coverage, read_observations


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
