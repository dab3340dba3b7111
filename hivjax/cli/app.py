"""The list of commands, and how errors become exit codes.

Commands reach the library only once they run, which keeps JAX out of `hivjax --help`.
"""

import logging
import sys

import typer

from hivjax.cli.allocate import allocate
from hivjax.cli.data import data
from hivjax.cli.doctor import doctor
from hivjax.cli.fit import fit
from hivjax.cli.init import init
from hivjax.cli.options import with_shared_options
from hivjax.cli.parameters import parameters
from hivjax.cli.posterior import posterior
from hivjax.cli.report import report
from hivjax.cli.scenarios import scenarios
from hivjax.cli.sensitivity import sensitivity
from hivjax.cli.simulate import simulate
from hivjax.cli.study import study
from hivjax.cli.sweep import sweep
from hivjax.cli.turnover import turnover
from hivjax.core.errors import InputError, log, naming_flags
from hivjax.core.files import do_without_hdf5_locks
from hivjax.core.garbage import collect_less
from hivjax.execution.cache import mending_cache
from hivjax.models.registry import settings

# The code with which Typer exits on Ctrl-C.
INTERRUPTED = 130

app = typer.Typer(
    help="A batched, differentiable ensemble simulator of HIV transmission.\n\n"
    f"Built-in settings, for --config and init --from: {', '.join(settings())}.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
COMMANDS = (
    study,
    simulate,
    sweep,
    fit,
    posterior,
    scenarios,
    allocate,
    sensitivity,
    report,
    data,
    parameters,
    init,
    turnover,
    doctor,
)
for command in COMMANDS:
    app.command()(with_shared_options(command))


def main() -> None:
    """Exit 0 on success, 2 on bad input, 1 otherwise."""
    collect_less()
    do_without_hdf5_locks()
    handler, level = logging.StreamHandler(sys.stderr), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with naming_flags(), mending_cache():
            app(prog_name="hivjax")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as ending:
        if ending.code != INTERRUPTED:
            raise
        print("Interrupted. A sweep keeps its finished runs: the same command goes on.", file=sys.stderr)
        sys.exit(1)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
