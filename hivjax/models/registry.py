"""From a model's name, or "FILE.py:Class", to the model. This is the only place that lists the built-in ones.

It imports a model only when that is asked for, so that `hivjax --help` stays quick.
"""

import importlib
import importlib.util
import os
import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING

from hivjax.core.errors import InputError, option, unknown
from hivjax.core.files import as_path

if TYPE_CHECKING:
    from hivjax.core.model import Model
    from hivjax.models.family import Family

# Each is a folder beside this file, whose `family.py` holds a `FAMILY`.
MODELS = ("activity", "turnover", "partnership")
DEFAULT_MODEL = MODELS[0]


def family_named(name: str) -> "Family":
    """The `Family` of the built-in model of this name, or else the plain one."""
    if name in MODELS:
        return importlib.import_module(f"hivjax.models.{name}.family").FAMILY
    from hivjax.models.family import Family

    return Family()


def family_of(model: "str | Model") -> "Family":
    """The `Family` of any model, or of a built-in one that a user has named."""
    if isinstance(model, str):
        if model not in MODELS:
            raise unknown("model", model, (*MODELS, "FILE.py:Class"), option("model"))
        return family_named(model)
    # It goes by the class, since a user's model can take any name.
    packages = {kind.__module__.rpartition(".")[0] for kind in type(model).__mro__}
    return family_named(next((name for name in MODELS if f"hivjax.models.{name}" in packages), ""))


def settings(model: str = "*") -> dict[str, Path]:
    """The built-in config files by name, of one model or of all."""
    folders = (Path(__file__).with_name(name) / "settings" for name in MODELS if model in (name, "*"))
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}


def own_model(model: "str | Model") -> "Model | None":
    """`model` itself, or the model that "FILE.py:Class" names. None for anything else, such as a built-in name."""
    from hivjax.core.model import Model

    if isinstance(model, Model):
        return model
    if isinstance(model, os.PathLike):
        model = os.fspath(model)
    if not isinstance(model, str):
        raise InputError(f'{option("model")} must be a name, "FILE.py:Class" or a Model, not {model!r:.60}.')
    file, _, name = model.rpartition(":")
    if model.endswith(".py"):
        raise InputError(f"{option('model')}: name the class too, as {model}:MyModel.")
    if not file.endswith(".py"):
        return None
    if not (path := as_path(file).resolve()).is_file():
        raise InputError(f"{option('model')}: {file}: no such file.")
    try:
        names = vars(_imported(path))
        classes = [key for key, x in names.items() if isinstance(x, type) and Model in x.__mro__[1:]]
        made = names[name]() if name in classes else names.get(name)
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{option('model')}: {place}: {type(error).__name__}: {error}") from error
    if not isinstance(made, Model):
        raise unknown("subclass of hivjax.Model", name, classes, f"{option('model')}: {file}")
    for needed in ("name", "space", "quantities", "times"):
        if not hasattr(made, needed):
            raise InputError(f"{option('model')}: {model} has no `{needed}`, which every model needs.")
    return made


def _imported(path: Path) -> object:
    """Run a user's file as a module, which can import the files beside it."""
    import cloudpickle

    spec = importlib.util.spec_from_file_location(f"hivjax_user_{path.stem.replace('.', '_')}", path)
    assert spec
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    # Compiled from its source each time, as cached bytecode can miss an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    # Workers on other machines cannot import it, so its code is sent to them.
    cloudpickle.register_pickle_by_value(module)
    return module
