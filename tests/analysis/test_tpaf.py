"""The tPAF against Knight et al.'s values and what its definition implies."""

import numpy as np
import pytest
import xarray as xr

import hivjax
from hivjax.analysis.attribution import muted_groups
from hivjax.core.model import Muted
from tests.analysis.shared_runs import activity
from tests.toy import Logistic


def test_the_high_risk_group_has_its_published_tpaf(tmp_path):
    stays = {
        f"duration_{group}": [years, 1 / 0.03] for group, years in (("high", 5), ("medium", 15), ("low", 25))
    }
    result = hivjax.tpaf("turnover", stays, of="high", out=tmp_path / "tpaf.nc")
    np.testing.assert_allclose(result["tpaf"].sel(muted="high", time=550), [0.942, 0.953], atol=0.002)
    with xr.open_dataset(tmp_path / "tpaf.nc") as stored:
        xr.testing.assert_equal(stored["tpaf"], result["tpaf"])


def test_a_stage_s_tpaf_starts_at_each_set_s_art_year_from_its_direct_share():
    # Within days there is no onward transmission, and in a tiny epidemic the stages' risks add up.
    sets = {"transmission": 0.01, "art_year": [2004.99, 2006.99]}
    found = hivjax.tpaf(activity(), sets, of="stage1")["tpaf"].sel(muted="stage1")
    direct = hivjax.scenarios(activity(), sets)["attribution"].sel(case="1:0", source="stage1")
    assert found.sel(member=1, time=slice(None, 2006)).isnull().all()
    for member, first in enumerate((2005, 2007)):
        share = float(direct.sel(member=member, time=first))
        assert float(found.sel(member=member, time=first)) == pytest.approx(share, rel=0.02)
        assert found.sel(member=member, time=2025) > 1.5 * share


@pytest.mark.slow
def test_a_set_s_tpaf_is_the_same_among_many_other_starts():
    starts = np.linspace(2004.94, 2009.9, 70)
    many, alone = (
        hivjax.tpaf(activity(), {"art_year": years}, of="stage1", until=2012)["tpaf"].sel(member=0)
        for years in (starts, starts[:1])
    )
    assert many["time"].values.tolist() == list(range(2005, 2013))
    np.testing.assert_allclose(many, alone.sel(time=many["time"]), rtol=2e-3)


def test_names_stand_for_groups_their_overlaps_and_whole_fields():
    assert muted_groups(activity(), ["sex", "female+high"]) == {
        "male": Muted(sex="male"),
        "female": Muted(sex="female"),
        "female+high": Muted(sex="female", group="high"),
    }


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("activity", {"of": "hihg"}, "Did you mean 'high'"),
        ("activity", {"of": "high+low"}, "at most one each"),
        ("activity", {"until": 2000}, "must come after its start"),
        (Logistic(), {}, "has no tPAF"),
    ],
)
def test_bad_requests_are_refused(model, options, message):
    with pytest.raises(hivjax.InputError, match=message):
        hivjax.tpaf(model, **options)
