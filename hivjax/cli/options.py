"""The options that several commands share, each spelt once."""

import dataclasses
import functools
import inspect
import os
import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hivjax.core.errors import InputError
from hivjax.models.registry import DEFAULT_MODEL, MODELS, settings

if TYPE_CHECKING:
    import xarray as xr

    import hivjax

Model = Annotated[str, Option(metavar="NAME", help=f"{', '.join(MODELS)}, or FILE.py:Class for your own.")]
Config = Annotated[
    str | None,
    Option(
        metavar="FILE|NAME",
        help=f"TOML: ranges, values, data, the setting and scenarios. Built in: {', '.join(settings())}.",
    ),
]
Inputs = Annotated[Path | None, Option(metavar="DIR", help="The partnership model's tables for a setting.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Fix a parameter. Repeatable; beats --params and --config."),
]
Params = Annotated[Path | None, Option(metavar="FILE", help="A table with one row for each parameter set.")]
Step = Annotated[float | None, Option(metavar="YEARS", help="The integrator's longest step.")]
X64 = Annotated[bool, Option("--x64", help="Compute in float64.")]
Seed = Annotated[int, Option(min=0, max=2**32 - 1, metavar="N", help="The seed of all random draws.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for results.")]

Data = Annotated[
    list[str] | None,
    Option(
        metavar="NAME|FILE",
        help="A file, or a built-in cohort such as masaka, rakai or eswatini. Repeatable.",
    ),
]
Country = Annotated[
    str | None, Option(metavar="NAME", help="Which country to take from a file with several.")
]
Sex = Annotated[str | None, Option(metavar="male|female|both", help="The sex, where the file does not say.")]
Ages = Annotated[str | None, Option(metavar="15-49", help="The ages, where the file does not say.")]
Units = Annotated[str | None, Option(metavar="UNITS", help="percent, proportion, per-1000 or per-100000.")]
Quantity = Annotated[
    str | None, Option(metavar="NAME", help="prevalence, incidence, art_coverage or ever_infected.")
]
Survey = Annotated[str | None, Option(metavar="household|antenatal", help="The kind of survey.")]
Where = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=VALUE", help="Keep the rows with this cell. Repeat it for more columns or values."
    ),
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="Which sheet of a workbook to read.")]
Column = Annotated[
    list[str] | None,
    Option(
        metavar="ROLE=HEADER", help="Say which column is which, as prevalence=p_hat or n=Sample. Repeatable."
    ),
]
FitBefore = Annotated[
    float | None,
    Option(metavar="YEAR", help="Hold out later rows. By default, the model's or the config's choice."),
]
Likelihood = Annotated[
    str | None, Option(metavar="binomial|logit-normal", help="What neg_log_likelihood is.")
]
BestOnly = Annotated[
    bool,
    Option(
        "--best-only", help="Sooner, as most draws get only a rough run. It can miss one of the best sets."
    ),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the sweep on a Dask scheduler's workers.")
]
Free = Annotated[
    str | None, Option(metavar="A,B,…|all", help="The parameters to vary. By default, the model's choice.")
]
From = Annotated[
    Path | None,
    Option("--from", metavar="DIR", help="A sweep's or a fit's folder, or a parameter table, to start from."),
]
Tpaf = Annotated[
    list[str] | None,
    Option(
        metavar="GROUP",
        help="Also give the tPAF of, say, high, female+high or stage1; sex, group or source means each. Repeatable.",
    ),
]


@dataclass
class ModelOptions:
    """The options that say which model, in which setting."""

    model: Model = DEFAULT_MODEL
    config: Config = None
    inputs: Inputs = None
    settings: Set = None

    def load(self, x64: bool = False) -> "hivjax.Model":
        fixed: dict[str, float] = {}
        for setting in self.settings or ():
            key, _, value = setting.partition("=")
            try:
                fixed[key.strip()] = float(value)
            except ValueError:
                raise InputError(f"--set takes NAME=NUMBER, such as theta=0.5, not {setting!r}.") from None
        start_jax(x64)
        from hivjax import load_model

        return load_model(self.model, config=self.config, inputs=self.inputs, fixed=fixed)


@dataclass
class RunOptions(ModelOptions):
    """Those, and how finely to run the model."""

    step: Step = None
    x64: X64 = False

    def arguments(self) -> dict[str, Any]:
        """What to pass to the library."""
        start_jax(self.x64)
        from hivjax.execution.hardware import local_devices

        # A missing GPU is reported before a model's own code can stumble on it.
        local_devices()
        return {"model": self.load(self.x64), "step": self.step}


@dataclass
class ReadingOptions:
    """The options that say how to read observations."""

    country: Country = None
    sex: Sex = None
    ages: Ages = None
    units: Units = None
    quantity: Quantity = None
    survey: Survey = None
    where: Where = None
    sheet: Sheet = None
    column: Column = None

    def reading(self) -> dict[str, Any]:
        """The arguments of `read_observations`."""
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(ReadingOptions)}
        columns = _by_name("--column", "ROLE=HEADER", given.pop("column"))
        for role in (role for role, headers in columns.items() if len(set(headers)) > 1):
            raise InputError(f"--column: {role} is given twice. Give each role one column.")
        where = _by_name("--where", "COLUMN=VALUE", self.where)
        return given | {
            "where": where or None,
            "columns": {role: x[0] for role, x in columns.items()} or None,
        }


def _by_name(flag: str, form: str, typed: list[str] | None) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for pair in typed or ():
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag}: give {form}, not {pair!r}.")
        values.setdefault(name.strip(), []).append(value.strip())
    return values


@dataclass
class FitOptions(ReadingOptions, RunOptions):
    """All the options of a command that compares runs with data."""

    data: Data = None
    fit_before: FitBefore = None
    likelihood: Likelihood = None
    seed: Seed = 0

    def arguments(self) -> dict[str, Any]:
        given = super().arguments()
        data: xr.Dataset | None = None
        if self.data or any(self.reading().values()):
            from hivjax.data.target import observations_for

            data = observations_for(given["model"], self.data or None, **self.reading())
        return given | {
            "data": data,
            "fit_before": self.fit_before,
            "likelihood": self.likelihood,
            "seed": self.seed,
        }


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a command's `shared` argument as an option, and gather them again for the call."""
    own = dict(inspect.signature(command).parameters)
    if "shared" not in own:
        return command
    group = own.pop("shared").annotation
    fields = inspect.signature(group).parameters

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        command(shared=group(**{name: given.pop(name) for name in fields}), **given)

    every = [one.replace(kind=one.KEYWORD_ONLY) for one in (*own.values(), *fields.values())]
    expanded.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
    expanded.__annotations__ = {one.name: one.annotation for one in every}
    return expanded


def start_jax(x64: bool = False) -> None:
    """Set JAX up for a command: its precision, and a cache that spares the next command from compiling."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "hivjax")
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
    # Batches then run on the threads that ask for them, which measures faster when several run at once.
    os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "false")
    import jax

    from hivjax.results.netcdf import invocation

    if x64:
        jax.config.update("jax_enable_x64", True)
    invocation["command"] = shlex.join(["hivjax", *sys.argv[1:]])
