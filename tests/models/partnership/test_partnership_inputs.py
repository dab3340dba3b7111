"""Reading a setting from a folder, written here from the illustrative one."""

import numpy as np
import pandas as pd
import pytest

from hivjax.core.errors import InputError
from hivjax.models.partnership.config import partnership_model
from hivjax.models.partnership.setting import illustrative

SETTING = illustrative()
SEXES, YEARS, BANDS = ["male", "female"], range(1985, 2026), range(10, 90, 5)


def frame(values, columns, **index):
    rows = pd.MultiIndex.from_product(index.values(), names=list(index))
    return pd.DataFrame(np.reshape(values, (len(rows), -1)), rows, columns).reset_index()


def tables():
    s = SETTING
    by_age = np.vstack([s.debut, s.marriage, s.divorce, s.sex_worker_ages, s.sex_work_exit, s.monthly_acts])
    behaviour = [f"{rate}_{sex}" for rate in ("debut_high", "marriage", "divorce") for sex in SEXES]
    behaviour += [
        "sw_initial_age_share",
        "sw_exit_rate",
        "acts_per_month_short_female",
        "acts_per_month_marital_female",
    ]
    ageing = np.dstack([s.virgin_ageing, s.ageing.swapaxes(1, 2)])
    child_columns = ["q_birth_to_year_end", *(f"q_{age}" for age in range(15))]
    care = np.column_stack([s.haart_share, s.pmtct_offered])
    return {
        "population_1985": frame(s.population.T, SEXES, age=range(91)),
        "mortality_adult": frame(s.adult_mortality, [f"q_{x}" for x in BANDS], year=YEARS, sex=SEXES),
        "mortality_child": frame(s.child_mortality, child_columns, year=YEARS, sex=SEXES),
        "fertility_hiv_negative": frame(s.fertility[:, 1:8], [f"f_{x}" for x in BANDS[1:8]], year=YEARS),
        "haart_pmtct_by_year": frame(care, ["haart_share_of_new_aids", "pmtct_offered"], year=YEARS),
        "age_band_exit": frame(
            ageing, ["virgin", *(f"stage_{n}" for n in range(6))], sex=SEXES, age_start=BANDS
        ),
        "partner_age_preference": frame(
            s.partner_age, [f"partner_{x}" for x in BANDS], sex=SEXES, age_start=BANDS
        ),
        "behaviour_by_age": frame(by_age.T, behaviour, age_start=BANDS),
    }


def written(folder, **edits):
    for name, table in tables().items():
        edits.get(name, lambda table: table)(table).to_csv(folder / f"{name}.csv", index=False)
    return folder


def assert_illustrative(model):
    for name, values in SETTING._asdict().items():
        np.testing.assert_allclose(model.inputs()[name], values, rtol=1e-12, err_msg=name)


def test_rows_and_columns_may_come_in_any_order(tmp_path, caplog):
    shuffled = dict.fromkeys(tables(), lambda table: table.sample(frac=1, random_state=0).iloc[:, ::-1])
    model = partnership_model(written(tmp_path, **shuffled))
    assert_illustrative(model)
    assert "illustrative" not in caplog.text + " ".join(model.assumptions)


def test_tables_are_read_as_spreadsheets_save_them(tmp_path):
    written(tmp_path)
    adults = tables()["mortality_adult"].replace({"male": "M", "female": "Women"})
    adults.to_csv(tmp_path / "mortality_adult.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    (tmp_path / "population_1985.csv").unlink()
    tables()["population_1985"].to_excel(tmp_path / "Population_1985.xlsx", index=False)
    assert_illustrative(partnership_model(tmp_path))


def test_without_a_folder_the_inputs_are_said_to_be_illustrative(caplog):
    model = partnership_model(None)
    assert "illustrative" in caplog.text
    assert "illustrative" in model.assumptions[0]


def test_the_shortest_table_ends_the_model(tmp_path, caplog):
    model = partnership_model(written(tmp_path, haart_pmtct_by_year=lambda t: t[t.year <= 2010]))
    assert (model.times, model.last_time) == ((1985, 2010), 2010)
    assert "haart_pmtct_by_year.csv ends in 2010" in caplog.text


def test_every_missing_table_is_named(tmp_path):
    written(tmp_path)
    (tmp_path / "mortality_child.csv").unlink()
    (tmp_path / "age_band_exit.csv").unlink()
    with pytest.raises(InputError, match=r"lacks mortality_child\.csv, age_band_exit\.csv"):
        partnership_model(tmp_path)
    with pytest.raises(InputError, match="cannot read the folder"):
        partnership_model(tmp_path / "absent")


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("mortality_adult", lambda t: t.drop(columns="q_40"), "line 1: no column 'q_40'"),
        ("mortality_adult", lambda t: t.drop(index=3), "no row for year 1986, sex female"),
        ("mortality_adult", lambda t: t.assign(q_85=1), "line 2: q_85 must be from 0 to 0.9999"),
        ("mortality_child", lambda t: t.replace("female", "both"), "line 3: sex must be male or female"),
        ("population_1985", lambda t: pd.concat([t, t[:1]]), "line 93: age 0 is also on line 2"),
        ("population_1985", lambda t: t.assign(male=-t.male), "line 2: male must be at least 0"),
        ("population_1985", lambda t: t.assign(female=0), "female is 0 at every age"),
        ("population_1985", lambda t: t.assign(age=t.age + 1), "line 92: age must be one of 0, 1"),
        ("fertility_hiv_negative", lambda t: t.assign(f_20="high"), "line 2: 'f_20' must be a number"),
        ("fertility_hiv_negative", lambda t: t.assign(year=t.year + 0.5), "must be a whole year"),
        ("haart_pmtct_by_year", lambda t: t.assign(pmtct_offered=90), "must be from 0 to 1, not 90"),
        ("age_band_exit", lambda t: t.assign(stage_2=0.2), "nobody ages out"),
        (
            "partner_age_preference",
            lambda t: t.assign(partner_20=0.5),
            "sex male, age_start 10 must sum to 1",
        ),
        ("behaviour_by_age", lambda t: t.assign(sw_initial_age_share=0.5), "must sum to 1, not 8"),
        ("behaviour_by_age", lambda t: t.assign(marriage_female=0.5), "Lower marriage_female"),
    ],
)
def test_a_malformed_table_is_named_with_its_fault(tmp_path, name, edit, message):
    with pytest.raises(InputError, match=f"^{name}.csv.*{message}"):
        partnership_model(written(tmp_path, **{name: edit}))
