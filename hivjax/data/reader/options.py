"""What the user says about a file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hivjax.core.errors import InputError, option, unknown
from hivjax.data.reader import labels
from hivjax.data.reader.record import PROGRAMMES, QUANTITIES, SURVEYS, Ages, Observation
from hivjax.data.reader.vocabulary import LABELS
from hivjax.data.tables import key

# By how many decimal places each is from a proportion.
UNITS = {"proportion": 0, "percent": 2, "per-1000": 3, "per-100000": 5}
LABEL_ROLES = tuple(dict.fromkeys(role for role, _ in LABELS.values()))
VALUE_ROLES = (*QUANTITIES, "coverage", "value")
_ROLES = (*LABEL_ROLES, *VALUE_ROLES, "positive", "n", "se", "lower", "upper", "interval")

Where = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True)
class Options:
    """`where` holds the cells to keep in each column, and `columns` the header of each role.

    `coverage` asks for a programme's coverage, where otherwise observations of HIV are read.
    """

    country: str | None = None
    sex: str | None = None
    ages: Ages | None = None
    units: int | None = None
    quantity: str | None = None
    survey: str | None = None
    where: dict[str, list[str]] = field(default_factory=dict)
    sheet: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    coverage: bool = False

    @classmethod
    def of(
        cls,
        country: str | None = None,
        sex: str | None = None,
        ages: str | Sequence[float] | None = None,
        units: str | None = None,
        quantity: str | None = None,
        survey: str | None = None,
        where: Where | None = None,
        sheet: str | None = None,
        columns: Mapping[str, str] | None = None,
        coverage: bool = False,
    ) -> "Options":
        """Check the options as they were typed."""
        units = _choice("units", units, list(UNITS))
        return cls(
            None if country is None else _text(country),
            _choice(
                "sex", None if sex is None else labels.sex_of(_text(sex)) or sex, ("male", "female", "both")
            ),
            None if ages is None else _ages(ages),
            None if units is None else UNITS[units],
            _choice("quantity", quantity, QUANTITIES),
            _choice("survey", survey, SURVEYS),
            {name: _texts(name, cells) for name, cells in _pairs("where", where, {"area": "North"})},
            None if sheet is None else _text(sheet),
            {_role(role): _text(name) for role, name in _pairs("columns", columns, {"n": "Sample"})},
            coverage,
        )

    @property
    def quantities(self) -> tuple[str, ...]:
        """What a value may measure. A plain "coverage" is that of a programme which the file does not name."""
        return (*PROGRAMMES, "coverage") if self.coverage else QUANTITIES

    def admits(self, row: Observation) -> bool:
        names = ("sex", "ages", "quantity", "survey")
        return all(getattr(self, name) in (None, getattr(row, name)) for name in names)

    @property
    def selection(self) -> str:
        """The options that pick rows, as they are typed."""
        ages = self.ages and labels.ages_text(self.ages)
        given = {"sex": self.sex, "ages": ages, "quantity": self.quantity, "survey": self.survey}
        return " ".join(option(name, value) for name, value in given.items() if value)


def _text(value: object) -> str:
    """A value as a cell would hold it, so that the number 2016.0 is "2016"."""
    return " ".join(value.split()) if isinstance(value, str) else str(value).removesuffix(".0")


def _texts(column: str, cells: Any) -> list[str]:
    cells = cells.tolist() if hasattr(cells, "tolist") else cells
    several = isinstance(cells, Iterable) and not isinstance(cells, str)
    if not (texts := [_text(cell) for cell in (cells if several else [cells])]):
        raise InputError(f"{option('where')}: give at least one value for {column!r}.")
    return texts


def _pairs(name: str, given: Any, example: dict[str, str]) -> list[tuple[str, Any]]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"{option(name)}: give names with their values, as {option(name, example)}.")
    return [] if given is None else [(_text(own), value) for own, value in given.items()]


def _role(typed: str) -> str:
    """A role, which for a label may be typed as any name of its column: age_group for ages."""
    role = LABELS[key(typed)][0] if key(typed) in LABELS else key(typed)
    if role not in _ROLES:
        raise unknown("role", typed, _ROLES, option("columns"))
    return role


def _choice(name: str, typed: str | None, choices: Sequence[str]) -> str | None:
    if typed is None:
        return None
    for choice in choices:
        if key(choice) == key(str(typed)):
            return choice
    raise unknown(name, typed, choices, option(name))


def _ages(typed: str | Sequence[float]) -> Ages:
    try:
        pair: Sequence[float] = (labels.ages_of(typed.strip()) or []) if isinstance(typed, str) else typed
        low, high = map(float, pair)
        if labels.possible((low, high)):
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(f"{option('ages')}: give the youngest and oldest age, as 15-49 or 50+, not {typed!r}.")
