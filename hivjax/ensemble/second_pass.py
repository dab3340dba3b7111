"""For a sweep of the best sets only: running the model itself on the draws that lead under its rough version."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hivjax.core.columns import count_of, rows_of
from hivjax.core.errors import log
from hivjax.core.model import Status
from hivjax.data.measures import MEASURES
from hivjax.results.store import Piece

# The variable that is 1 for members which only the rough model ran, and the beginning of the names of its scores.
ONLY_SCREENED, ROUGH = "only_screened", "rough_"
# So many of the leading draws under each measure are run again at first.
FIRST_SHARE, FEWEST = 0.01, 1024
# More are, until every leader had a place in the first pass that is within this share of them.
MARGIN = 0.5


class Rerun(NamedTuple):
    """The `members` that were run again, in rising order, and what each gave."""

    members: np.ndarray
    runs: Piece

    def amend(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        """A sweep's pieces, from its first member on, with these runs in place of the rough ones."""
        first = 0
        for piece in pieces:
            own = slice(*np.searchsorted(self.members, [first, first + count_of(piece)]))
            piece = {name: x.copy() for name, x in piece.items()}
            for name, values in self.runs.items():
                piece[name][self.members[own] - first] = values[own]
            first += count_of(piece)
            yield piece


def rough_variables(scores: Piece) -> Piece:
    """What the first pass stores beside its scores."""
    flags = np.ones(count_of(scores), np.int8)
    return {ONLY_SCREENED: flags} | {ROUGH + name: scores[name].copy() for name in MEASURES}


def second_pass(read: Callable[[], Iterator[Piece]], run: Callable[[Piece], Piece], leaders: int) -> Rerun:
    """Run the leading draws again, and more of them until the margin is wide.

    Args:
        read: Gives the pieces of the first pass.
        run: Gives the model's own results for some rows of those.
        leaders: How many sets under each measure must be the ones that a full sweep would find.
    """
    names = (ONLY_SCREENED, "status", *MEASURES, *(ROUGH + name for name in MEASURES))
    known = _joined([{name: piece[name] for name in names} for piece in read()])
    count, done = count_of(known), list[Piece]()
    place = np.min([np.argsort(np.argsort(known[ROUGH + name], kind="stable")) for name in MEASURES], axis=0)
    # A run that the rough model failed says nothing of the draw.
    place[np.isnan(known[ROUGH + "neg_log_likelihood"])] = 0
    width = max(FIRST_SHARE * count, FEWEST, leaders / MARGIN)
    while True:
        if (members := np.flatnonzero((place < width) & (known[ONLY_SCREENED] == 1))).size:
            runs = run(_picked(read(), members)) | {ONLY_SCREENED: np.zeros(len(members), np.int8)}
            done.append(runs | {"member": members})
            for name in known.keys() & runs.keys():
                known[name][members] = runs[name]
        good = np.flatnonzero((known[ONLY_SCREENED] == 0) & (known["status"] == Status.OK))
        worst = max(place[good[np.argsort(known[name][good])[:leaders]]].max(initial=0) for name in MEASURES)
        if width >= count or (len(good) >= leaders and worst < MARGIN * width):
            break
        width = max(1.5 * width, 1.25 * worst / MARGIN)
        log.info(f"A leader came as low as {worst + 1:,} in the first pass, so more draws are run in full.")
    both = _joined(done) if done else {"member": np.empty(0, int)}
    both = rows_of(both, np.argsort(both["member"]))
    return Rerun(both.pop("member"), both)


def _picked(pieces: Iterator[Piece], members: np.ndarray) -> Piece:
    first, found = 0, []
    for piece in pieces:
        own = members[slice(*np.searchsorted(members, [first, first + count_of(piece)]))]
        found.append(rows_of(piece, own - first))
        first += count_of(piece)
    return _joined(found)


def _joined(pieces: list[Piece]) -> Piece:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
