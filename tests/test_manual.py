"""The manual against the code: its examples run, and what it names exists. `mkdocs build` checks its own links."""

import re
import shutil
import subprocess
import sys
import tomllib
from operator import attrgetter

import pandas as pd
import pytest
import typer

import hivjax
from hivjax.cli.app import app
from hivjax.core.limits import LIMITS
from hivjax.data.cohorts import COHORTS
from hivjax.ensemble.identity import model_identity
from hivjax.models.activity.paper import TABLE_2
from hivjax.models.registry import settings
from tests.manual_pages import DOCS, ROOT, blocks, commands, environment, run, write

PAGES = [
    *sorted(path.relative_to(DOCS).as_posix() for path in DOCS.rglob("*.md")),
    "../README.md",
    "../CONTRIBUTING.md",
]
COMMANDS = typer.main.get_command(app).commands
# Pages that are followed in one folder, since each uses what those before it made.
ROUTES = {
    "paper": ["tutorial.md", "sweeps.md", "calibration.md", "scenarios.md", "report.md"],
    "models": ["data.md", "config.md", "models.md", "sensitivity.md", "turnover.md", "partnership-model.md"],
    "country": ["your-own-setting.md", "budgets.md"],
}
# The README's command is the tutorial's. The others' examples are run in test_equations.py, test_commands.py and
# test_cluster.py.
FOLLOWED_ELSEWHERE = {"../README.md", "activity-model.md", "hardware.md"}


def text(page):
    return (DOCS / page).read_text(encoding="utf-8")


def in_code(page):
    """Whatever a page puts between single backticks."""
    return re.findall(r"`([^`]+)`", re.sub(r"(?ms)^```.*?^```", "", text(page)))


def followed(route, folder):
    shutil.copytree(DOCS / "example", folder, dirs_exist_ok=True)
    command = [sys.executable, "-m", "tests.manual_pages", *ROUTES[route]]
    done = subprocess.run(command, cwd=folder, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    print(*re.findall("Followed .*", done.stderr), sep="\n")
    return done.stdout


@pytest.mark.slow
def test_the_tutorial_and_the_pages_that_go_on_from_it(tmp_path):
    followed("paper", tmp_path)
    averted = (
        pd.read_csv(tmp_path / "mine/impact.csv")
        .query("year == 2025")
        .groupby("scenario")
        .infections_averted.mean()
    )
    assert averted["scale-up"] > max(averted["scale-up, more partners"], 0)
    assert "Table 2" in (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert not list(tmp_path.rglob("earlier"))


@pytest.mark.slow
def test_the_pages_on_data_and_the_other_models(tmp_path):
    printed = followed("models", tmp_path)
    (shown,) = [block.text for block in blocks("turnover.md") if block.kind == "console"]
    assert shown.partition("\n")[2] in printed
    assert "falling-risk" in (tmp_path / "falling-risk/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_from_downloads_to_a_scored_forecast_and_a_budget(tmp_path):
    followed("country", tmp_path)
    assert "carried forward" in (tmp_path / "forecast/report.html").read_text(encoding="utf-8")
    assert (pd.read_csv(tmp_path / "eswatini/allocation.csv")["spend"] >= 0).sum() == 6


def test_the_invented_countrys_tables_are_read_as_they_were_meant(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DOCS / "example", tmp_path / "example"))
    (first,) = [block for block in blocks("your-own-setting.md") if block.kind == "toml"]
    write(first, hivjax.write_config("setting.toml", start_from="eswatini"))
    setting = hivjax.load_model(config="setting.toml").setting
    assert [path[-1] for path in setting.art.coverage] == [(2021, 0.77), (2021, 0.88)]
    assert setting.population.people[0, 1, 10:15].sum() == pytest.approx(300_000)
    assert hivjax.read_observations("surveys.csv").sizes["observation"] == 42


@pytest.mark.parametrize("page", PAGES)
def test_every_example_is_followed_and_its_commands_parse(page):
    typed = [arguments for block in blocks(page) for arguments in commands(block)]
    if typed or any(block.kind == "python" for block in blocks(page)):
        assert page in FOLLOWED_ELSEWHERE.union(*ROUTES.values())
    for name, *arguments in typed:
        COMMANDS[name].make_context(name, arguments)


def test_the_readmes_first_command_is_the_tutorials():
    first = commands(blocks("../README.md")[0])
    assert len(first) == 1 and first in map(commands, blocks("tutorial.md"))


@pytest.mark.parametrize("page", PAGES)
def test_each_piece_of_config_loads_and_changes_something(page, load):
    def made_by(config):
        model = load(config)
        return model_identity(model), model.data, tomllib.loads(config).get("scenarios")

    for block in (block for block in blocks(page) if block.kind == "toml" and "." not in block.title):
        base = (
            settings()[block.title.removeprefix("added to ")].read_text(encoding="utf-8")
            if block.title
            else ""
        )
        assert made_by(f"{base}\n{block.text}") != made_by(base), block.text


def test_the_tidy_example_reads_back_the_same(tmp_path, capsys, monkeypatch):
    (example,) = [block.text for block in blocks("data.md") if block.kind == "csv"]
    (file := tmp_path / "tidy.csv").write_text(example)
    monkeypatch.setattr(sys, "argv", [])
    run(["data", str(file)])
    assert capsys.readouterr().out == example


@pytest.mark.parametrize("page", PAGES)
def test_what_a_page_names_exists(page):
    flags = {
        flag for x in COMMANDS.values() for option in x.params for flag in option.opts + option.secondary_opts
    }
    for code in in_code(page):
        if code.startswith(("--", "hivjax ")):
            assert set(re.findall(r"--[a-z0-9-]+", code)) <= {*flags, "--help"}, code
        if name := re.match(r"hivjax ([a-z]+)", code):
            assert name[1] in COMMANDS, code
        if name := re.match(r"hivjax\.([\w.]+)", code):
            attrgetter(name[1])(hivjax)
        for path in re.findall(r"(?<![\w/])(?:hivjax|tests|docs|experiments|benchmarks|\.ci)/[\w./-]*", code):
            assert (ROOT / path).exists(), code
    for module in re.findall(r"python -m ((?:experiments|benchmarks)\.\w+)", text(page)):
        assert (ROOT / f"{module.replace('.', '/')}.py").exists(), module


@pytest.mark.parametrize("page", ["../README.md", "../CONTRIBUTING.md"])
def test_links_from_outside_the_site(page):
    for target in re.findall(r'(?:\]\(|src=")([^)"]+)', text(page)):
        path, _, anchor = target.partition("#")
        assert (ROOT / path).exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text(f"../{path}"))
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings], target


def test_nothing_is_left_out():
    manual = "".join(map(text, PAGES))
    for path in (DOCS / "figures").iterdir():
        assert f"figures/{path.name}" in manual
    for path in (ROOT / "experiments").glob("[!_]*.py"):
        assert f"python -m experiments.{path.stem}" in manual
    assert set(COHORTS) <= set(in_code("data.md")) and set(settings()) <= set(in_code("config.md"))
    for limit in LIMITS.values():
        assert f" {limit:,} " in text("data.md").partition("## Limits")[2]


def test_the_diagram_shows_the_layers_that_are_checked():
    contracts = tomllib.loads(text("../pyproject.toml"))["tool"]["importlinter"]["contracts"]
    drawn = re.findall(r'<text x="52" [^>]*>(.*?)</text>', text("figures/architecture.svg"))
    assert ["__main__", *drawn] == contracts[0]["layers"]


def test_the_papers_figures_are_those_in_the_code():
    for case, ((early, early_sd, *_), (late, late_sd, *_)) in TABLE_2.items():
        assert re.search(
            rf"`{case}` \| {early} \({early_sd}\) \|.*\| {late} \({late_sd}\) \|", text("reproduction.md")
        )


def test_the_citation_is_of_this_version():
    assert f"\nversion: {tomllib.loads(text('../pyproject.toml'))['project']['version']}\n" in text(
        "../CITATION.cff"
    )
