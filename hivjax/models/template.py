"""The commented config file that `hivjax init` writes. Its values come from the models themselves."""

import json
import os
from pathlib import Path

from hivjax.config.schema import FORMAT_VERSION
from hivjax.config.toml import as_number, read_text
from hivjax.core.errors import InputError, option, unknown
from hivjax.core.files import as_path
from hivjax.core.model import Model
from hivjax.core.parameters import Parameter, Space
from hivjax.models.registry import DEFAULT_MODEL, family_of, own_model, settings

PRIORS = """
[priors]
# Another shape of prior, for sweeps, posteriors and sensitivity. It is cut off at the parameter's range, or its own.
#   NAME = { distribution = "log-uniform", range = [0.001, 0.1] }
#   NAME = { distribution = "normal", mean = 0.05, sd = 0.01 }
#   NAME = { distribution = "log-normal", median = 0.05, sdlog = 0.3 }
#   NAME = { distribution = "beta", a = 2, b = 5 }
"""


def write_config(
    path: Path | str = "hivjax.toml", model: str | Model = DEFAULT_MODEL, *, start_from: str | None = None
) -> Path:
    """Write a commented config file that gives exactly a model's defaults. It never overwrites.

    Args:
        model: As `load_model` takes it.
        start_from: The name of a built-in setting, such as "shafer-2014", to write in place of the defaults.
    """
    path, model = as_path(path), own_model(model) or model
    family, name = family_of(model), model if isinstance(model, str) else model.name
    if start_from is None:
        space = family.space() if isinstance(model, str) else model.space
        text = "\n".join([_head(name), _parameters(space), family.template()])
    elif start_from in settings(name):
        text = read_text(settings(name)[start_from])
    else:
        raise unknown(f"setting of the {name} model", start_from, settings(name), option("start_from"))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
    except (FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        blocked = "permission denied" if isinstance(error, PermissionError) else "a file is in the way"
        reason = "it already exists" if os.path.exists(path) else blocked  # noqa: PTH110 (Path.exists can raise)
        raise InputError(f"cannot write {path}: {reason}. Give another name.") from None
    return path


def _head(model: str) -> str:
    return f"""\
# A hivjax config file. As written it gives the defaults, and so does any key that is left out.
# Remove the # before a line to use it. Rates are per person-year and shares run from 0 to 1.
format_version = {FORMAT_VERSION}
model = {json.dumps(model)}

# The observations to fit: a built-in cohort, or files found from this file's folder. Later rows are held out.
# data = ["prevalence.csv", {{ file = "surveys.xlsx", sheet = "HIV", where = {{ area = "North" }} }}]
# fit_before = 2005
"""


def _parameters(space: Space) -> str:
    # These lines are all comments: repeating a default under [fixed] would stop it being swept or fitted,
    # and repeating a range would make it swept, or carry it into a setting where it means something else.
    def lines(values: dict[str, str], notes: dict[str, str]) -> str:
        return "".join(f"# {f'{name} = {value}':<38} # {notes[name]}\n" for name, value in values.items())

    def meaning(p: Parameter) -> str:
        return p.meaning + (f" [{p.units}]" if p.units != "1" else "")

    notes = {name: meaning(p) for name, p in space.items()}
    ranges = {name: "[{}, {}]".format(*map(as_number, p.range)) for name, p in space.items() if p.range}
    swept = {name: ranges.pop(name) for name in space.swept}
    text = f"""\
[fixed]
# A parameter given here is held at that value: it is neither swept nor fitted. These are the defaults.
{lines({name: as_number(value) for name, value in space.defaults.items()}, notes)}
[ranges]
# A parameter given here is swept from low to high, and a fit stays within that. These are swept already.
{lines(swept, notes)}"""
    if ranges:
        text += "#\n# These are not swept unless given here. A fit that names one uses this range.\n"
        text += lines(ranges, notes)
    return text + PRIORS
