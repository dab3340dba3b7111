"""From a row's numbers to a proportion or rate, and its effective sample size."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from hivjax.core.errors import InputError, option
from hivjax.data.reader.layout import LARGEST_SURVEY, Series
from hivjax.data.reader.record import Observation, Remarks
from hivjax.data.tables.numbers import is_missing, shifted
from hivjax.data.tables.table import Table, shown

ASSUMED_N = 1000.0
_Z = 1.959963984540054  # Bounds are taken as a 95% interval.
_PART = r"[<>]? ?[0-9.,]*[0-9] ?%?"
_BOUNDS = rf"(?:95 ?% ?[CU]I:? ?)?({_PART}) ?(?:[-‐–—;]|to|, ) ?({_PART})"
_INTERVAL = re.compile(rf"[\[(]? ?{_BOUNDS} ?[\])]?")
_BRACKETED = re.compile(rf"({_PART}) ?[\[(] ?{_BOUNDS} ?[\])]")
_CENSORED = re.compile(r"[<>≤≥]=? ?[0-9.,]+ ?%?")


class Number(NamedTuple):
    """A number as typed, and the units that its cell or header states."""

    value: float
    units: int | None


@dataclass
class Entry:
    """An observation's numbers by role, before the units of their column are settled."""

    subject: Observation
    row: int
    series: Series
    numbers: dict[str, Number]
    percent_sign: bool


def is_blank(table: Table, row: int, series: Series) -> bool:
    return all(
        is_missing(table.cell(row, series.places[role]))
        for role in ("value", "cases")
        if role in series.places
    )


def read_entry(
    table: Table,
    row: int,
    series: Series,
    subject: Observation,
    units: int | None,
    bounds: Mapping[str, int],
    remarks: Remarks,
) -> Entry | None:
    """Parse the cells of one series in one row.

    Args:
        units: Those that the row itself states.
        bounds: The rows that hold this row's "lower" and "upper", in a table that gives them rows of their own.
    """
    texts = {role: (table.cell(own, series.lead), series.lead) for role, own in bounds.items()}
    texts |= {role: (table.cell(row, place), place) for role, place in series.places.items()}
    texts = {role: (text, place) for role, (text, place) in texts.items() if not is_missing(text)}
    if "interval" in texts:
        text, place = texts.pop("interval")
        if not (found := _INTERVAL.fullmatch(text[:100])):
            raise InputError(f"{table.where(row)}: {shown(text)} is no interval. Write it as 5.4-6.1.")
        texts = {"lower": (found[1], place), "upper": (found[2], place)} | texts
    if "value" in texts and (found := _BRACKETED.fullmatch(texts["value"][0][:100])):
        place = texts.pop("value")[1]
        texts = {role: (found[at], place) for at, role in enumerate(("value", "lower", "upper"), 1)} | texts

    numbers = {}
    for role, (text, place) in texts.items():
        if _CENSORED.fullmatch(text.strip()):
            if role in ("value", "cases"):
                remarks.skip("values given only as a limit, such as <0.1", row)
                return None
            if role in ("lower", "upper"):
                continue
        if text.endswith(("*", "†", "‡")):
            remarks.add("passed over footnote marks", row)
        text, count = text.rstrip("*†‡ "), role in ("n", "cases")
        percent = text.endswith("%") and not count
        own = row if role in series.places else bounds.get(role, row)
        value = table.number(text[:-1].rstrip() if percent else text, own, place, count=count)
        if not 0 <= value < math.inf:
            name = shown(table.header[place])
            raise InputError(f"{table.where(own)}: {name} must be finite and at least 0, not {shown(text)}.")
        stated = series.units.get(role, series.units.get("interval"))
        numbers[role] = Number(value + 0.0, 2 if percent else units if stated is None else stated)
    return Entry(subject, row, series, numbers, "value" in texts and "%" in texts["value"][0])


def agrees_with_counts(entry: Entry, units: int) -> bool:
    """Whether the value is cases / n, to the digits that it was typed with."""
    value, cases, n = (entry.numbers[role].value for role in ("value", "cases", "n"))
    last_digit = 10.0 ** min(int(Decimal(repr(value)).normalize().as_tuple().exponent), 0)
    # Cases worked out from a rounded value are themselves rounded, by up to half a person.
    slack = 0.51 * shifted(last_digit, units) + 0.51 / n if n else math.inf
    return not n or abs(shifted(value, units) - cases / n) <= slack


def observation_of(
    table: Table, entry: Entry, units: int, remarks: Remarks, weighed: bool
) -> Observation | None:
    """Finish an entry whose value is in `units`, or give None for one that carries no information.

    Args:
        weighed: Whether a fit will weigh the value by its n. If not, an n that is lacking is not worked out.
    """
    where, subject = entry.subject.origin, entry.subject

    def remark(sentence: str) -> None:
        remarks.add(sentence, entry.row)

    cases, n = (entry.numbers[role].value if role in entry.numbers else None for role in ("cases", "n"))
    scaled = {
        role: shifted(number.value, units if number.units is None or role == "value" else number.units)
        for role, number in entry.numbers.items()
    }
    if cases is not None and n is not None and cases > n:
        raise InputError(f"{where}: more positive ({cases:,.10g}) than tested ({n:,.10g}).")
    if n == 0:
        if scaled.get("value"):
            raise InputError(
                f"{where}: n is 0, so there can be no {subject.quantity}. Give n, or leave it empty."
            )
        remarks.skip("rows in which nobody was tested", entry.row)
        return None
    if "value" in scaled:
        value = scaled["value"]
    elif cases is not None and n is not None:
        value = cases / n
        if cases % 1:
            name = shown(table.header[entry.series.places["cases"]])
            remark(f"took {name} as a count, though not whole; if it is a share, name it {subject.quantity}")
    else:
        raise InputError(f"{where}: there is a number positive, but n, the number tested, is empty.")
    if value > 1:
        raise InputError(f"{where}: {subject.quantity} of {100 * value:.6g}% is over 100%.")
    if {"value", "cases", "n"} <= scaled.keys() and not agrees_with_counts(entry, units):
        raise InputError(
            f"{where}: {subject.quantity} {value:.6g} is not {cases:g}/{n:g}. Correct it; or, if it is "
            f"weighted, remove the column {shown(table.header[entry.series.places['cases']])}."
        )
    if value == 0 and subject.survey == "behaviour":
        remarks.skip("behaviour cells of 0, which have no logit", entry.row)
        return None
    if "value" in entry.numbers and not scaled.get("lower", 0) <= value <= scaled.get("upper", math.inf):
        raise InputError(
            f"{where}: {subject.quantity} {entry.numbers['value'].value:g} lies outside its bounds."
        )
    if scaled.get("upper", 0) > 1 and not units:
        remark(f"an upper bound is over 100%; if the values are percents, give {option('units', 'percent')}")

    if entry.series.population:
        cases = n = None
    if n is None and not weighed:
        n = ASSUMED_N
    elif n is None:
        if units and "se" in scaled and entry.numbers["se"].units is None:
            table.notice("took the standard errors to be in the units of the values.")
        if (n := _effective_n(value, scaled, cases, entry, remarks)) is None:
            return None
    elif "se" in scaled and weighed:
        remark("used n, and passed over the standard error beside it")
    if not 0 < n < 1e15:
        raise InputError(f"{where}: an effective n of {n:g} is impossible. Check n, se or the bounds.")
    if n < 1:
        remark("n is under 1, so the row has almost no weight")
    return subject._replace(observed=value, n=n)


def _effective_n(
    value: float, scaled: dict[str, float], cases: float | None, entry: Entry, remarks: Remarks
) -> float | None:
    """The binomial sample that is as precise as the row: p(1 - p) / se²."""
    where, row, edge = entry.subject.origin, entry.row, value in (0, 1)
    reaches = [abs(scaled[role] - value) for role in ("lower", "upper") if role in scaled]
    if "se" in scaled:
        if edge:
            remarks.skip("values of exactly 0 or 1, whose standard error gives no n", row)
            return None
        if scaled["se"] == 0:
            raise InputError(f"{where}: a standard error of 0 is impossible. Give it, or leave it empty.")
        return value * (1 - value) / scaled["se"] / scaled["se"]
    if edge and 0 < max(reaches, default=0) < 1:
        remarks.add("took n for a value of exactly 0 or 1 from its exact (Clopper-Pearson) bound", row)
        return math.log(0.025) / math.log1p(-max(reaches))
    if not edge and max(reaches, default=0) > 1e-100:
        source = "the bounds, as a 95% interval" if len(reaches) == 2 else "one bound only"
        remarks.add(f"took n from {source}", row)
        se = sum(reaches) / len(reaches) / _Z
        return value * (1 - value) / se / se
    # A cohort's person-years add up over its rounds, so they can pass the size of any survey.
    if (
        cases
        and value
        and cases / value <= LARGEST_SURVEY * (5 if entry.subject.quantity == "incidence" else 1)
    ):
        remarks.add("took n as the number positive over the value", row)
        return cases / value
    remarks.add(f"no n, se or bounds give the precision, so assumed n = {ASSUMED_N:,.0f}", row)
    return ASSUMED_N
