"""One self-contained HTML page, from the files of a folder alone."""

import itertools
import json
import threading
from importlib.metadata import version
from pathlib import Path

import jinja2

from hivjax.analysis.impact import Table
from hivjax.core.errors import log
from hivjax.core.files import as_path, replacing
from hivjax.ensemble.adequacy import misfit
from hivjax.models.registry import family_named
from hivjax.report import figures
from hivjax.report.findings import calibration_of, cautions, fit_in_words, lines, main_findings, verdict
from hivjax.report.pictures import FORMATS, saved
from hivjax.report.sections import Picture, method_sections, result_sections
from hivjax.report.subject import data_in_words, place
from hivjax.report.terms import Glossary
from hivjax.results.folder import CALIBRATIONS, Results, mismatches, read_folder
from hivjax.results.netcdf import FORMAT_VERSION

# A table with more columns of numbers than this, and fewer rows, is turned on its side.
WIDEST = 6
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
    found, main = main_findings(results), calibration_of(results)
    with _DRAWING:
        answers, methods = list(result_sections(results, found)), list(method_sections(results))
        pictures = [
            part for section in answers + methods for part in section.parts if isinstance(part, Picture)
        ]
        images = {x.name: saved(x.figure, folder / "figures", x.name) for x in pictures}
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
    model = next(iter(results.values())).attrs["model"]
    page = templates.get_template("report.html").render(
        model=model,
        place=place(results),
        mismatches=mixed,
        misfit=misfit(results[main]) if main else [],
        data=data_in_words(results),
        fit=[verdict(main, results[main]), *fit_in_words(main, results[main])] if main else [],
        findings=found,
        cautions=cautions(results),
        answers=answers,
        methods=methods,
        new_terms=Glossary(family_named(model).terms).new_in,
        upright=_upright,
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


def _upright(table: Table) -> Table:
    """A table that is too wide for paper, turned so that its few rows are columns."""
    if table.labels > 1 or not len(table.rows) <= WIDEST < len(table.header) - 1:
        return table
    header, *rows = map(list, zip(table.header, *table.rows, strict=True))
    return table._replace(header=header, rows=rows)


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
