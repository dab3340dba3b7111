"""`hivjax init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import hivjax
from hivjax.cli import options
from hivjax.models.registry import DEFAULT_MODEL, settings


def init(
    file: Annotated[Path, Argument(metavar="[FILE]", help="The file to write.")] = Path("hivjax.toml"),
    model: options.Model = DEFAULT_MODEL,
    start_from: Annotated[
        str | None,
        Option("--from", metavar="NAME", help=f"A built-in setting to write out: {', '.join(settings())}."),
    ] = None,
) -> None:
    """Write a commented config file, of the defaults or of a built-in setting, to edit for your own."""
    written = hivjax.write_config(file, model, start_from=start_from)
    choice = "" if model == DEFAULT_MODEL else f"--model {model} "
    print(f"Wrote {written}. Edit it, then give any command {choice}--config {file}.")
