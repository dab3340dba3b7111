"""One observation as understood, and the remarks made on the way."""

from typing import NamedTuple

from hivjax.data.tables.table import Table, listed

Ages = tuple[float, float]

QUANTITIES = ("prevalence", "incidence", "art_coverage", "ever_infected")
PROGRAMMES = ("art_coverage", "circumcision", "prep", "condoms", "viral_suppression")
BEHAVIOURS = ("unmarried_multiple_partners", "married_multiple_partners", "unmarried_no_partner")
# Above this many a person-year, an incidence with no units is likelier to be per 100 or per 1,000.
HIGH_INCIDENCE = 0.2
SURVEYS = ("household", "antenatal", "behaviour")


class Observation(NamedTuple):
    """`ages` are inclusive, and None is the model's usual ages. `origin` is its place, for messages."""

    year: float
    observed: float
    n: float
    origin: str
    sex: str = "both"
    ages: Ages | None = None
    group: str = "all"
    quantity: str = "prevalence"
    survey: str = "household"

    @property
    def subject(self) -> tuple[object, ...]:
        """What was measured, among whom and when."""
        return (self.year, *self[4:])


class Remarks:
    """Notices about single rows, gathered so that each kind is said once, with its lines.

    Attributes:
        left_out: The lines of the rows or values that are not read, by reason.
        units: How the units of the values were settled, as sentences.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        self._lines: dict[str, dict[int, None]] = {}
        self.left_out: dict[str, dict[int, None]] = {}
        self.units: dict[str, None] = {}

    def add(self, sentence: str, row: int) -> None:
        self._lines.setdefault(sentence, {})[self._table.lines[row]] = None

    def skip(self, what: str, row: int, *, quietly: bool = False) -> None:
        """Record that a row, or a value in it, is left out. What the user asked to leave out needs no notice."""
        self.left_out.setdefault(what, {})[self._table.lines[row]] = None
        if not quietly:
            self.add(f"skipped {what}", row)

    def say(self) -> None:
        for sentence, lines in self._lines.items():
            places = listed([str(line) for line in lines], 5)
            self._table.notice(f"{sentence} (line{'s' * (len(lines) > 1)} {places}).")
