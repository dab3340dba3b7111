"""Public downloads: small look-alikes with made-up values, and the real files where they are at hand."""

from pathlib import Path

import numpy as np
import pytest
from saved_forms import save_workbook, typed

from hivjax.core.errors import InputError
from hivjax.data.observations import read_observations

pytestmark = pytest.mark.usefixtures("flags")

SHARED = Path(__file__).parents[3] / "shared" / "data"
real = pytest.mark.skipif(not SHARED.is_dir(), reason="the public downloads are not in ../shared/data")

AIDSINFO = (
    "Country,2001,2001_lower, 2001_upper, 2001_Footnote,2002,2002_lower, 2002_upper, 2002_Footnote / "
    "Lowland,<0.1 ,<0.1 , <0.1,,0.2,<0.1 ,0.4, / Nodata,... ,... , ...,,... ,... , ..., / "
    "Côte Haute,4.5 ,4 , 5,,...,...,...,"
)
WORLD_BANK = (
    '"Data Source","World Development Indicators", /  / "Last Updated Date","2020-01-15", /  / '
    '"Country Name","Country Code","Indicator Name","Indicator Code","2000","2001", / '
    '"Lowland","LOW","Prevalence of HIV, female (% ages 15-24)","X","","0.3", / '
    '"Lowland","LOW","Prevalence of anemia among women (% ages 15-49)","Y","30","31", / '
    '"Upland","UPL","Prevalence of HIV, female (% ages 15-24)","X","5","6",'
)
DATABANK = (
    "Series Name,Series Code,Country Name,Country Code,2004 [YR2004],2005 [YR2005] / "
    "Antiretroviral therapy coverage (% of people living with HIV),X,Lowland,LOW,..,1 / ,,,,, / "
    "Data from database: World Development Indicators,,,,, / Last Updated: 01/15/2020,,,,,"
)
OWID = "Entity,Code,Year,HIV prevalence - Sex: total - Age: 15-49 - Central estimate / Lowland,LOW,2001,0.25"
WHO = "Country,Year,Count,Count_median,Count_min,Count_max / Upland,2001,na,,, / Lowland,2001,3[2–4],3,2,4"


def summary(found, at=0):
    row = found.isel(observation=at)
    ages = f"{row['age_min'].item():g}-{row['age_max'].item():g}"
    return row["quantity"].item(), row["year"].item(), row["sex"].item(), ages, row["observed"].item()


@pytest.mark.parametrize(
    ("text", "name", "options", "expected"),
    [
        (AIDSINFO, "prevalence_15_49", {}, ("prevalence", 2002, "both", "15-49", 0.002)),
        (
            AIDSINFO,
            "prevalence_15_49",
            {"country": "cote haute"},
            ("prevalence", 2001, "both", "15-49", 0.045),
        ),
        (AIDSINFO, "incidence_male", {}, ("incidence", 2002, "male", "nan-nan", 0.0002)),
        (WORLD_BANK, "API", {"country": "low"}, ("prevalence", 2001, "female", "15-24", 0.003)),
        (DATABANK, "prevalence", {}, ("art_coverage", 2005, "both", "nan-nan", 0.01)),
        (OWID, "share", {}, ("prevalence", 2001, "both", "15-49", 0.0025)),
        (WHO, "prevalence", {"units": "percent"}, ("prevalence", 2001, "both", "nan-nan", 0.03)),
    ],
)
def test_look_alikes(tmp_path, text, name, options, expected):
    found = read_observations(typed(tmp_path, text, f"{name}.csv"), **{"country": "Lowland"} | options)
    assert found.sizes["observation"] == 1
    assert summary(found) == expected


@pytest.mark.parametrize(
    ("text", "name", "country", "message"),
    [
        (AIDSINFO, "download", "Lowland", "--quantity"),
        (AIDSINFO, "prevalence", None, "3 countries.*--country"),
        (AIDSINFO, "prevalence", "Lowlnd", "Did you mean 'Lowland'"),
        (AIDSINFO, "prevalence", "Nodata", "no usable value"),
        (WHO, "prevalence", "Lowland", "--units"),
        ("ROUND,SEX,AGEYRS,COUNT,TOTAL_COUNT / R001,F,20,3,30", "counts", None, "'R001' is no year.*needed"),
    ],
)
def test_look_alikes_that_are_refused(tmp_path, text, name, country, message):
    with pytest.raises(InputError, match=message):
        read_observations(typed(tmp_path, text, f"{name}.csv"), country=country)


def test_statcompiler_is_read_only_if_it_holds_prevalence(tmp_path):
    def saved(indicator):
        rows = [
            [None, None, indicator],
            [],
            ["Country", "Survey", "Total 15-49"],
            ["Lowland", "2004-05 AIS", 7.5],
        ]
        return save_workbook(
            tmp_path / "export.xlsx", data=[*rows, [indicator, "Percentage of women who ..."]]
        )

    found = read_observations(saved("HIV prevalence among women"))
    assert summary(found) == ("prevalence", 2004.5, "female", "15-49", 0.075)
    with pytest.raises(InputError, match="no column holds HIV prevalence"):
        read_observations(saved("Higher risk sex in the last year [Women]"))


@real
@pytest.mark.parametrize(
    ("name", "at", "expected"),
    [
        ("unaids_aidsinfo_prevalence_15_49", 0, ("prevalence", 1990, "both", "15-49", 0.098)),
        ("unaids_aidsinfo_prevalence_15_49_older", 0, ("prevalence", 1990, "both", "15-49", 0.107)),
        ("unaids_aidsinfo_prevalence_15_24_female", 0, ("prevalence", 1990, "female", "15-24", 0.089)),
        ("unaids_aidsinfo_incidence_15_49", 0, ("incidence", 1990, "both", "15-49", 0.01186)),
        ("worldbank_API_SH.DYN.AIDS.ZS", 0, ("prevalence", 1990, "both", "15-49", 0.096)),
        ("owid_share_living_with_hiv", 0, ("prevalence", 1990, "both", "15-49", 0.1092675)),
        ("who_bracketed_prevalence_15_49", 0, ("prevalence", 2018, "both", "15-49", 0.057)),
        ("worldbank_databank_art_coverage", 5, ("art_coverage", 2005, "both", "nan-nan", 0.09)),
    ],
)
def test_real_downloads(name, at, expected):
    units = "percent" if name.startswith("who") else None
    found = read_observations(SHARED / "exports" / f"{name}.csv", country="Uganda", units=units)
    assert summary(found, at) == expected


@real
@pytest.mark.parametrize(
    ("name", "country", "message"),
    [
        ("exports/dhs_statcompiler_sexual_behaviour_uncut.xlsx", "Uganda", "no column holds HIV prevalence"),
        ("exports/rakai_aggregated_count_hiv_positive.csv", "Uganda", "line 2: 'R006' is no year"),
        ("exports/unaids_aidsinfo_prevalence_15_49.csv", "Afghanistan", "no usable value"),
        ("uganda/masaka_gpc_incidence.csv", None, "line 6: conflicts with line 2"),
    ],
)
def test_real_files_that_are_refused(name, country, message):
    with pytest.raises(InputError, match=message):
        read_observations(SHARED / name, country=country)


@real
def test_south_african_calibration_tables():
    names = ("antenatal", "hsrc", "behaviour_2005")
    found = read_observations([SHARED / "south-africa" / f"calibration_{name}.csv" for name in names])
    assert found["survey"].values.tolist() == ["antenatal"] * 45 + ["household"] * 36 + ["behaviour"] * 28
    assert summary(found) == ("prevalence", 1997, "female", "15-19", 0.127)
    assert summary(found, -1) == ("unmarried_no_partner", 2005, "female", "60-inf", 0.987)
    assert found["n"][0] == pytest.approx(0.127 * 0.873 / 0.008971084**2)


@real
def test_built_in_rakai_is_the_published_counts():
    for name, file, first, digits in (
        ("rakai", "prevalence", 0, 1e-6),
        ("rakai-art", "art_coverage", 10, 6e-4),
    ):
        published = read_observations(SHARED / "uganda" / f"rakai_{file}_by_sex.csv")
        published, built_in = published.isel(observation=slice(first, None)), read_observations(name)
        np.testing.assert_allclose(built_in["observed"], published["observed"], atol=digits)
        for label in ("year", "sex", "quantity", *["n"] * (name == "rakai")):
            np.testing.assert_array_equal(built_in[label], published[label])
