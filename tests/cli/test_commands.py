"""The command line's promises, and the library's manners."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from typer.testing import CliRunner

import hivjax
from hivjax.cli import main
from hivjax.cli.app import COMMANDS, app

ROOT = Path(__file__).parents[2]


def command(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "hivjax", *map(str, arguments)], capture_output=True, text=True
    )


def test_simulate_writes_a_run_for_each_row_and_set_beats_the_table(tmp_path):
    (tmp_path / "sets.csv").write_text("member,contact_high,treatment_rate\n7,20,0.3\n9,30,0.3\n")
    options = ["--params", tmp_path / "sets.csv", "--set", "treatment_rate=0.08", "--until", 40, "--x64"]
    done = command("simulate", "--model", "turnover", *options, "--out", tmp_path / "runs.nc")
    assert done.returncode == 0, done.stderr
    runs = xr.load_dataset(tmp_path / "runs.nc")
    assert runs["contact_high"].values.tolist() == [20, 30] and (runs["treatment_rate"] == 0.08).all()
    assert runs.attrs["precision"] == "float64" and runs.attrs["command"].startswith("hivjax simulate")
    assert f"{100 * float(runs['prevalence'].sel(time=40, group='all').mean()):.2f}" in done.stdout


def test_parameters_lists_every_name():
    listed = command("parameters", "--set", "theta=0.25").stdout
    assert all(re.search(f"(?m)^{name} ", listed) for name in hivjax.load_model().space)
    assert re.search(r"theta +\(0 to 1\) +0.25", listed)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate --set thetta=1", "Did you mean 'theta'?"),
        ("simulate --set theta", "NAME=NUMBER"),
        ("simulate --set theta=nan", "from 0 to 1"),
        ("simulate --step 0", "--step must be a positive number"),
        ("simulate --step 1e-9", "steps in a run"),
        ("simulate --until 1900", "--until: year 1900 is outside"),
        ("simulate --model activty", "Did you mean 'activity'?"),
        ("simulate --params nowhere.csv", "nowhere.csv"),
        ("sweep --samples 9 --data masakka", "Did you mean 'masaka'?"),
        ("sweep --samples 9 --likelihood normal", "logit-normal"),
        ("sweep --samples 9 --step 1e-9", "steps in a run"),
        ("sweep --samples 9 --set mid_share=0.99", "must not sum above 1"),
        ("scenarios --tpaf high --tpaf-start 2030 --until 2020", "must come after its start"),
        ("sweep --samples 0", "--samples"),
        ("sweep", "Missing option '--samples'"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["hivjax", *arguments.split(), "--out", str(tmp_path / "out")])
    with pytest.raises(SystemExit) as ending:
        main()
    printed = capsys.readouterr()
    assert ending.value.code == 2
    assert message in printed.err and printed.err.count("Error") == 1 and not printed.out


@pytest.mark.parametrize("name", [command.__name__ for command in COMMANDS])
def test_every_command_has_help(name):
    shown = CliRunner().invoke(app, [name, "--help"], catch_exceptions=False)
    assert shown.exit_code == 0 and "--help" in shown.stdout


def test_help_loads_nothing_heavy_and_the_library_changes_no_jax_setting():
    script = """
import sys, hivjax, hivjax.cli
assert not {"jax", "numpy", "pandas", "xarray"} & set(sys.modules)
import jax
before = dict(jax.config.values)
for name in hivjax.__all__:
    getattr(hivjax, name)
assert all(jax.config.values[name] == value for name, value in before.items())
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_manuals_own_model_is_swept_fitted_and_reported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/models.md").read_text(), re.S)
    exec(example, names := {"__name__": "example"})
    assert names["fitted"]["neg_log_likelihood"][0] < names["best"]["neg_log_likelihood"][0]
    hivjax.write_report("falling-risk")
    assert "falling-risk" in Path("falling-risk/report.html").read_text()


@pytest.mark.slow
def test_doctor_finds_this_machine_healthy():
    done = command("doctor")
    assert done.returncode == 0, done.stderr
    assert "runs a second" in done.stdout and "on the CPU: good" in done.stdout
