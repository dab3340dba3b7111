"""The paper's setting, and the parameters for migration that it needs."""

import json
import sys

import numpy as np
import pytest
import xarray as xr

import hivjax
from hivjax.analysis.impact import published_table
from hivjax.cli import main
from hivjax.ensemble.identity import difference, model_identity
from tests.analysis.shared_runs import paper

BLOCKS = """
[[migration]]
from = "mid"
to = "high"
rate = 0.01
[[migration]]
from = "high"
to = "mid"
rate = 0.3
"""


def test_the_built_in_setting_is_table_s1_with_two_more_ranges():
    ranges = {"mid_to_high_rate": (0, 0.05), "high_to_mid_rate": (0, 0.3)}
    named = hivjax.load_model(config="shafer-2014")
    assert model_identity(named) == model_identity(hivjax.load_model(ranges=ranges))
    assert (named.data, named.fit_before) == ("masaka", 2005)
    assert set(named.space.swept) - set(hivjax.load_model().space.swept) == set(ranges)


def test_init_writes_it_out_and_a_file_of_that_name_wins(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for arguments in (["init", "shafer-2014", "--from", "shafer-2014"], ["--help"], ["study", "--help"]):
        monkeypatch.setattr(sys, "argv", ["hivjax", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        assert ending.value.code == 0 and "shafer-2014" in capsys.readouterr().out.replace(
            "-\n", "-"
        ).replace(" ", "")
    file = tmp_path / "shafer-2014"
    file.write_text(file.read_text().replace("[0, 0.05]", "[0, 0.02]"))
    assert hivjax.load_model(config="shafer-2014").space["mid_to_high_rate"].range == (0, 0.02)
    for call in (
        lambda: hivjax.load_model(config="shafer"),
        lambda: hivjax.write_config(start_from="shafer"),
    ):
        with pytest.raises(hivjax.InputError, match="Did you mean 'shafer-2014'"):
            call()


def test_every_pair_of_adjacent_levels_has_its_rates(load):
    text = 'behaviour.levels = ["low", "mid", "high", "top"]\n[fixed]\ntop_share = 0.001\n'
    space = load(text + "male_top_rate = 99\nfemale_top_rate = 99").space
    pairs = ["high_to_top", "top_to_high", "mid_to_high", "high_to_mid", "low_to_mid", "mid_to_low"]
    assert {name: p.default for name, p in space.items() if "_to_" in name and name.endswith("_rate")} == {
        f"{pair}_rate": 0 for pair in pairs
    }


@pytest.mark.slow
def test_the_rates_add_to_those_of_migration_blocks_which_need_no_second_run(load):
    model = load(BLOCKS)
    options = {"times": [1991], "quantities": ["prevalence"], "step": model.screening_step}
    worst = {"hiv_mortality": 0.1, "cross_gen_exit": 0.1}
    mixed = hivjax.simulate(model, worst | {"mid_to_high_rate": 0.01}, **options)
    plain = hivjax.simulate(
        "activity", worst | {"mid_to_high_rate": 0.02, "high_to_mid_rate": 0.3}, **options
    )
    np.testing.assert_allclose(mixed["prevalence"], plain["prevalence"], rtol=1e-4)
    assert mixed["step"] == model.screening_step < 0.6


def test_a_sweep_from_before_the_rates_is_the_same_only_while_they_are_off():
    now = model_identity(hivjax.load_model())
    before = json.dumps(
        {key: x for key, x in now.items() if not key.startswith(("low_to", "mid_to", "high_to"))}
    )
    assert not difference(before, json.dumps(now))
    for options in ({"config": "shafer-2014"}, {"fixed": {"mid_to_high_rate": 0.01}}):
        assert "mid_to_high_rate" in difference(
            before, json.dumps(model_identity(hivjax.load_model(**options)))
        )


@pytest.mark.slow
def test_a_sweep_on_masaka_says_when_it_is_not_the_papers_setting(tmp_path, notices):
    def says(folder, model, data=None, **options):
        notices.clear()
        hivjax.sweep(model, data, samples=2, out=tmp_path / folder, **options)
        return sum('config="shafer-2014"' in notice for notice in notices)

    assert says("a", "activity") == 1
    assert says("b", hivjax.load_model(config="shafer-2014"), step=0.6) == 0
    # Without the step, the sweep goes on at the longer one that it began with.
    assert says("b", hivjax.load_model(config="shafer-2014")) == 0
    assert xr.load_dataset(tmp_path / "b/best.nc").attrs["screening_step"] == 0.6


def test_table_2_stands_beside_the_papers_only_for_its_cohort():
    table = published_table(paper(), "masaka")
    ours = paper()["percent_change"].sel(case="1:1", time=2025)
    row = [
        "1",
        "ART rate 1/year",
        "2025",
        f"{ours.mean():.1f} ({ours.std(ddof=1):.1f})",
        "28.4 (15.4)",
        "1.6 to 45.0",
    ]
    assert table.rows[3] == [*row, "yes" if 1.6 <= ours.mean() <= 45 else "no"]
    assert len(table.rows) == 24 and "no independent test" in table.note
    assert published_table(paper(), "rakai") is None
