"""A few of the author's own results, in a test that needs none of his tables.

They are the stored outputs of Leigh Johnson's program (github.com/leighjohnson/STI-HIV-Model) for the first posterior
draw of Johnson, Hallett, Rehle and Dorrington 2012, which is this model's default. The illustrative inputs are only
loosely like South Africa's, so the margins are wide. test_partnership_south_africa.py has the exact comparison.
"""

import pytest

import hivjax

YEARS = [2000, 2005, 2010]
# His values in those years, and the relative margin.
JOHNSON = {
    "total_population": ([42_829_300, 44_713_700, 46_136_100], 0.04),
    "total_hiv": ([2_609_720, 3_972_480, 4_704_040], 0.15),
    "incidence": ([0.0225268, 0.0183425, 0.0151357], 0.08),
}


def test_the_authors_first_draw_gives_about_his_epidemic():
    run = hivjax.simulate("partnership", times=YEARS, quantities=list(JOHNSON)).isel(member=0).sel(sex="both")
    for quantity, (values, margin) in JOHNSON.items():
        assert run[quantity].values == pytest.approx(values, rel=margin), quantity
