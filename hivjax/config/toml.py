"""Reading a TOML file into a pydantic schema, with one clear message when it does not fit."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Strict, ValidationError, model_validator

from hivjax.core.errors import InputError, unknown
from hivjax.core.files import as_path
from hivjax.core.limits import check_limit

# A plain float would also take true and "0.5".
Number = Annotated[float, Strict()]

_KINDS = {
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotation marks",
    **dict.fromkeys(("list_type", "tuple_type"), "a list in square brackets"),
    **dict.fromkeys(("dict_type", "model_type"), "a table"),
}


class Section(BaseModel):
    """A table of a TOML file. Unknown keys are refused, with a suggestion."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, Mapping) else ():
            if key not in keys:
                raise unknown("key", str(key), keys)
        return table


Schema = TypeVar("Schema", bound=Section)


def read_text(path: Path | str) -> str:
    """A TOML file's text, in any of the encodings that editors save it in."""
    path = as_path(path)
    try:
        check_limit("bytes in a file", path.stat().st_size, str(path))
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    marked = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if marked else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str, where: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        pasted = line and re.search("[\u00a0“”‘’]", text.split("\n")[int(line[1]) - 1])
        hint = " Retype that line's curly quotation marks or no-break spaces as plain ones." if pasted else ""
        raise InputError(f"{where}: not valid TOML: {error}.{hint}") from None


def read_toml(source: Path | str | Mapping[str, Any], schema: type[Schema], where: str = "") -> Schema:
    """Check a file, or a mapping with the same keys, against `schema`."""
    if not isinstance(source, Mapping):
        source, where = parse_toml(read_text(source), str(source)), str(source)
    try:
        return schema.model_validate(dict(source))
    except ValidationError as error:
        key, message = _worded(error.errors()[0])
        raise InputError(": ".join(part for part in (where, key, message) if part)) from None


def _worded(problem: Mapping[str, Any]) -> tuple[str, str]:
    """The key at fault and what is wrong with it, in TOML's words and not Python's."""
    kind, place, found = problem["type"], problem["loc"], problem["input"]
    if kind == "value_error":
        message = str(problem["ctx"]["error"])
    elif kind == "missing" and isinstance(place[-1], int):
        place, message = place[:-1], f"the list {shown(found)} has too few values."
    elif kind == "missing":
        message = "this is required."
    elif kind in _KINDS:
        message = f"the value should be {_KINDS[kind]}, not {shown(found)}."
    else:
        rule = re.sub(r"^(?:Tuple|List)", "the list", problem["msg"].replace("Input", "the value", 1))
        message = f"{rule.partition(' after validation')[0]}, not {shown(found)}."
    return "".join(f"[{at + 1}]" if isinstance(at, int) else f".{at}" for at in place).lstrip("."), message


def shown(value: Any) -> str:
    """A value as a message quotes it."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def commented(text: str) -> str:
    """Text as comment lines. TOML forbids control characters even there."""
    lines = (re.sub(r"[\x00-\x08\x0a-\x1f\x7f]", " ", line) for line in text.splitlines())
    return "".join(f"# {line}".rstrip() + "\n" for line in lines)


def as_number(value: float) -> str:
    """A number as TOML, with every digit."""
    return repr(float(value)).removesuffix(".0")
