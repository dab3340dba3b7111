"""The one error for bad input, the channel for notices, and how messages name an option."""

import difflib
import json
import logging
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

# Anything assumed or skipped is a warning here, so it reaches stderr even where logging is not set up.
log = logging.getLogger("hivjax")

# The flags that are not simply the name of the library's argument, with dashes.
IRREGULAR_FLAGS = {"fixed": "--set", "start_from": "--from", "columns": "--column"}
# In Python, these are not arguments of the function that a user called.
_ELSEWHERE = {"x64": "jax.enable_x64", "fixed": "load_model(fixed=...)"}
# The last entry is None unless a command is running.
_flags: list[Mapping[str, str] | None] = [None]


class InputError(ValueError):
    """Input that cannot be used. The message names the file, line or option, and what would be accepted."""


def unknown(kind: str, name: str, choices: Iterable[str], where: str = "") -> InputError:
    """The error for a name that is none of `choices`, suggesting the closest."""
    choices = list(choices)
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(choices) or 'none'}."
    return InputError(f"{where + ': ' if where else ''}unknown {kind} {name!r}. {hint}")


@contextmanager
def each_notice_once() -> Iterator[None]:
    """Within the block, leave out a warning that has been given already, as by an earlier step of a study."""
    given: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        repeated = record.levelno >= logging.WARNING and record.getMessage() in given
        given.add(record.getMessage())
        return not repeated

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


@contextmanager
def blaming(where: str) -> Iterator[None]:
    """Put `where`, such as a file's name, before the message of any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}" if where else str(error)) from None


def option(name: str, value: Any = None) -> str:
    """An argument as its user would type it: in Python, or as a flag while a command runs.

    Example:
        >>> option("fit_before", 2010)
        'fit_before=2010'
        >>> with naming_flags():
        ...     option("fit_before", 2010)
        '--fit-before 2010'
    """
    if (irregular := _flags[-1]) is None and name in _ELSEWHERE:
        return _ELSEWHERE[name]
    if irregular is None:
        typed = repr(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False, default=str)
        return name if value is None else f"{name}={typed}"
    flag = irregular.get(name, "--" + name.replace("_", "-"))
    if value is None or value is True:
        return flag
    values = [f"{key}={own}" for key, own in value.items()] if isinstance(value, Mapping) else [value]
    return " ".join(f"{flag} {shlex.quote(str(one))}" for one in values)


@contextmanager
def naming_flags(irregular: Mapping[str, str] | None = IRREGULAR_FLAGS) -> Iterator[None]:
    """Within the block, `option` gives flags. With None it gives arguments again, as a config file's keys are."""
    _flags.append(irregular)
    try:
        yield
    finally:
        _flags.pop()


def listed(names: Iterable[object]) -> str:
    """Such as "a, b and c"."""
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last
