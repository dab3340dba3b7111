"""What an editor or a type checker sees of an installed hivjax."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import hivjax
from hivjax.models.registry import settings

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_holds_the_settings_and_a_type_for_every_public_name(tmp_path):
    python = [sys.executable, "-m"]
    subprocess.run([*python, "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    assert {path.stem for path in site.rglob("settings/*.toml")} == set(settings())
    assert (site / "hivjax/py.typed").exists()

    names = [*hivjax.__all__, "activity.rhs", "figures.fit"]
    (site / "user.py").write_text("import hivjax\n" + "".join(f"reveal_type(hivjax.{x})\n" for x in names))
    checked = [*python, "mypy", "--follow-imports=silent", "--ignore-missing-imports", "user.py"]
    printed = subprocess.run(checked, cwd=site, capture_output=True, text=True, check=True).stdout
    assert printed.count("Revealed type is") == len(names)
    assert 'Revealed type is "Any"' not in printed
