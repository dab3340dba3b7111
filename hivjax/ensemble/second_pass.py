"""For a sweep of the best sets only: running the model itself on the draws that lead under its rough version."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from hivjax.core.columns import count_of, rows_of
from hivjax.core.errors import log
from hivjax.core.model import Status
from hivjax.data.measures import FLOOR, MEASURES, Rows
from hivjax.results.store import Piece

# The variable that is 1 for members which only the rough model ran, and the beginning of the names of its results.
ONLY_SCREENED, ROUGH = "only_screened", "rough_"
# So many of the leading draws under each measure are run again at first.
FIRST_SHARE, FEWEST = 0.01, 1024
# More are, until every leader had a place in the first pass that is within this share of them.
MARGIN = 0.25
# The rough model's errors have long tails: on `masaka`, one in a thousand is over six times their usual size. So a
# ranking that allows for them takes them to be this many times as large.
FORGIVEN = 8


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
    return {ONLY_SCREENED: flags} | {ROUGH + name: scores[name].copy() for name in (*MEASURES, "predicted")}


def second_pass(
    read: Callable[[], Iterator[Piece]], run: Callable[[Piece], Piece], rows: Rows, leaders: int
) -> Rerun:
    """Run the leading draws again, and more of them until the margin is wide.

    Draws are ranked in two ways: by the rough model's scores, and allowing for the errors that it is found to make.
    The ranking that placed the true leaders better is the one followed further down.

    Args:
        read: Gives the pieces of the first pass.
        run: Gives the model's own results for some rows of those.
        rows: The fitted observations.
        leaders: How many sets under each measure must be the ones that a full sweep would find.
    """
    names = (ONLY_SCREENED, "status", *MEASURES, *(ROUGH + name for name in MEASURES))
    known = _joined([{name: piece[name] for name in names} for piece in read()])
    count, done = count_of(known), list[Piece]()

    def run_again(chosen: np.ndarray) -> None:
        if (members := np.flatnonzero(chosen & (known[ONLY_SCREENED] == 1))).size:
            runs = run(_picked(read(), members)) | {ONLY_SCREENED: np.zeros(len(members), np.int8)}
            done.append(runs | {"member": members})
            for name in known.keys() & runs.keys():
                known[name][members] = runs[name]

    width = max(FIRST_SHARE * count, FEWEST, leaders / MARGIN)
    by_score = np.min([_places(known[ROUGH + name]) for name in MEASURES], axis=0)
    run_again(by_score < width)
    distance = _distance_from_data(
        _picked(_gathered(done).amend(read()), np.flatnonzero(by_score < width)), rows
    )
    by_distance = _places(np.concatenate([distance(piece[ROUGH + "predicted"]) for piece in read()]))
    places, widths = (by_score, by_distance), [width, width]
    while True:
        run_again((by_score < widths[0]) | (by_distance < widths[1]))
        good = np.flatnonzero((known[ONLY_SCREENED] == 0) & (known["status"] == Status.OK))
        leading = np.concatenate([good[np.argsort(known[name][good])[:leaders]] for name in MEASURES])
        worst, better = min((place[leading].max(initial=0), at) for at, place in enumerate(places))
        if max(widths) >= count or (len(good) >= leaders and worst < MARGIN * widths[better]):
            return _gathered(done)
        widths[better] = max(1.5 * widths[better], 1.1 * worst / MARGIN)
        log.info(f"A leader came as low as {worst + 1:,} in the first pass, so more draws are run in full.")


def _places(scores: np.ndarray) -> np.ndarray:
    """Each draw's place, from 0. A run that the rough model failed says nothing of the draw, so it comes first."""
    return np.where(np.isnan(scores), 0, np.argsort(np.argsort(scores, kind="stable")))


def _distance_from_data(pairs: Piece, rows: Rows) -> Callable[[np.ndarray], np.ndarray]:
    """A chi-square for rough predictions, on the logit scale, that forgives the kinds of error seen in `pairs`.

    Those mostly raise or lower a whole curve, so a run of the right shape at the wrong level is worth running again.
    """

    def logit(share: np.ndarray) -> np.ndarray:
        return special.logit(share.astype(float).clip(FLOOR, 1 - FLOOR))

    errors = logit(pairs["predicted"]) - logit(pairs[ROUGH + "predicted"])
    errors = errors[np.isfinite(errors).all(1)]
    bias = errors.sum(0) / max(len(errors), 1)
    spread = (errors - bias).T @ (errors - bias) / max(len(errors), 1)
    # Half a case keeps a survey that found none, or only cases, on the logit scale.
    seen = rows.observed.clip(0.5 / (rows.n + 1), 1 - 0.5 / (rows.n + 1))
    weights = np.linalg.inv(np.diag(1 / (rows.n * seen * (1 - seen))) + FORGIVEN**2 * spread)

    def distance(rough: np.ndarray) -> np.ndarray:
        miss = logit(rough) + bias - logit(seen)
        return (miss @ weights * miss).sum(1)

    return distance


def _gathered(done: list[Piece]) -> Rerun:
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
