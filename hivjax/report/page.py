"""One self-contained HTML page, from the files of a folder alone."""

import base64
import itertools
import json
import threading
import warnings
from importlib.metadata import version
from pathlib import Path

import jinja2

from hivjax.analysis.impact import Table
from hivjax.core.errors import log
from hivjax.core.files import as_path, replacing
from hivjax.report import figures
from hivjax.report.findings import findings
from hivjax.report.sections import Picture, lines, sections
from hivjax.results.folder import CALIBRATIONS, Results, mismatches, read_folder
from hivjax.results.netcdf import FORMAT_VERSION

DOTS_PER_INCH = 150
FORMATS = ("png", "pdf")
# The stem of every figure that a report may save. Any other file among the figures is the user's own.
FIGURES = {*figures.__all__} - {"fit", "loss", "ranges"} | {
    "fit_loss",
    "budget_cost_effectiveness",
    *(f"{name}_{figure}" for name in CALIBRATIONS for figure in ("data", "ranges")),
}
# Matplotlib is not safe to use from two threads at once.
_DRAWING = threading.Lock()


def write_report(folder: Path | str) -> Path:
    """Write `folder`/report.html from whatever results the folder holds, and return its path.

    Each figure is also saved in `folder`/figures, as PNG and PDF, and those of results that are gone are removed.
    No model is run.
    """
    folder = as_path(folder)
    results = read_folder(folder)
    if mixed := mismatches(results):
        log.warning(f"The results in {folder} are not of one study. {' '.join(mixed)}")
    with _DRAWING:
        shown = list(sections(results))
        pictures = [part for section in shown for part in section.parts if isinstance(part, Picture)]
        images = {picture.name: _saved(picture, folder / "figures") for picture in pictures}
    for name, kind in itertools.product(FIGURES - set(images), FORMATS):
        (folder / "figures" / f"{name}.{kind}").unlink(missing_ok=True)

    def gathered(key: str) -> list[str]:
        return list(dict.fromkeys(line for result in results.values() for line in lines(result, key)))

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("hivjax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    headline, *others = findings(results)
    page = templates.get_template("report.html").render(
        model=next(iter(results.values())).attrs["model"],
        mismatches=mixed,
        headline=headline,
        findings=others,
        sections=shown,
        images=images,
        assumptions=gathered("assumptions"),
        caveats=gathered("caveats"),
        provenance=_provenance(results),
        versions=gathered("versions"),
        configs=[
            text for text in dict.fromkeys(result.attrs["config"] for result in results.values()) if text
        ],
        version=version("hivjax"),
        format_version=FORMAT_VERSION,
    )
    with replacing(path := folder / "report.html") as aside:
        aside.write_text(page, encoding="utf-8")
    return path


def _saved(picture: Picture, folder: Path) -> tuple[str, int]:
    """Save a figure, and give its PNG as base64 text with its width on the page."""
    for kind in FORMATS:
        with replacing(folder / f"{picture.name}.{kind}") as aside, warnings.catch_warnings():
            # A name in a script that the font lacks is still whole in the page's tables.
            warnings.filterwarnings(
                "ignore", "Glyph .* missing from font|Matplotlib currently does not support"
            )
            picture.figure.savefig(aside, format=kind, dpi=DOTS_PER_INCH)
        # The layout is the slowest part of drawing, and holds for the second file.
        picture.figure.set_layout_engine(None)
    encoded = base64.b64encode((folder / f"{picture.name}.png").read_bytes()).decode()
    return encoded, round(100 * picture.figure.get_figwidth())


def _provenance(results: Results) -> Table:
    keys = ("command", "data", "seed", "step", "precision", "device")
    rows = [
        [
            f"{name}.nc",
            *(
                f"{value:g}" if isinstance(value, float) else str(value)
                for value in map(result.attrs.get, keys)
            ),
            ", ".join(f"{key} = {value:g}" for key, value in json.loads(result.attrs["fixed"]).items()),
        ]
        for name, result in results.items()
    ]
    return Table("What made each file", ["file", *keys, "fixed"], rows, labels=len(keys) + 2)
