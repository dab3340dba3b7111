"""The two pages on the config file, run as they are written."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from hivjax.ensemble.identity import model_identity

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"))


def test_the_references_examples_each_change_the_model(load):
    examples = [text for kind, text in blocks("config.md") if kind == "toml"]
    identities = {str(model_identity(load(text))) for text in ("", *examples)}
    assert len(identities) == len(examples) + 1 > 1


def test_the_second_setting_loads(load, tmp_path, notices):
    shutil.copytree(DOCS / "south-africa", tmp_path, dirs_exist_ok=True)
    page = dict(blocks("your-own-setting.md"))
    assert page["text"] in (tmp_path / "mortality.csv").read_text()
    assert load(page["toml"]).setting.mortality[:, 0].tolist() == [0.063, 0.052]
    assert notices == ["mortality.csv: skipped title line 1."]


@pytest.mark.slow
def test_from_download_to_report(tmp_path):
    shutil.copytree(DOCS / "south-africa", tmp_path, dirs_exist_ok=True)
    for kind, text in blocks("your-own-setting.md"):
        if kind == "toml":
            (tmp_path / "setting.toml").write_text(config := text)
        for line in text.splitlines() if kind == "sh" else ():
            command = shlex.split(re.sub(r"--samples \d+", "--samples 256 --no-posterior", line))
            done = subprocess.run(
                [sys.executable, "-m", *command], cwd=tmp_path, capture_output=True, text=True
            )
            assert done.returncode == 0, f"{line}\n{done.stderr}"

    results = tmp_path / "results"
    with xr.open_dataset(results / "sweep.nc") as sweep:
        assert sweep.observed.values[[0, -1]] == pytest.approx([0.008, 0.141])
        assert sweep.attrs["config"].startswith(config)
        assert "rates.male = { 0 = 0.063," in sweep.attrs["config"]
        assert float(sweep.seed_year.max()) > 1987
    best, fit = (pd.read_csv(results / name).iloc[0] for name in ("best.csv", "fit.csv"))
    assert fit.neg_log_likelihood < best.neg_log_likelihood
    assert (fit.debut_age, fit.art_year) == (15, 2005)
    averted = (
        pd.read_csv(results / "impact.csv")
        .query("year == 2030")
        .groupby("scenario")
        .infections_averted.mean()
    )
    assert averted["test and treat"] > max(averted["slow roll-out"], 0)
    assert "test and treat" in (results / "report.html").read_text(encoding="utf-8")
