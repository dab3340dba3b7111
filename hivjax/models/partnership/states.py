"""The behavioural states and the moves between them, stated once, and the arrays that follow.

People are counted over (state, stage, age). Nothing outside this file lists states.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

MALE, FEMALE = 0, 1
HIGH, LOW = RISKS = 0, 1
SHORT, MARITAL = 0, 1
UNINFECTED, ACUTE, ASYMPTOMATIC, STAGE_3, AIDS, HAART = STAGES = range(6)
BANDS = np.arange(10, 90, 5)  # The first age of each; the last is open.

People = Float[Array, "state stage age"]


@dataclass(frozen=True)
class State:
    """Who someone is and whom they are with. A partner is known by their risk group."""

    sex: int
    risk: int
    spouses: tuple[int, ...] = ()
    short: tuple[int, ...] = ()
    virgin: bool = False
    sex_worker: bool = False

    @property
    def partners(self) -> int:
        return len(self.spouses) + len(self.short)

    @property
    def seeking(self) -> bool:
        """Sexually experienced and open to a new short-term partner. Only high risk allows a second."""
        return not (self.virgin or self.sex_worker) and self.partners < (2 if self.risk == HIGH else 1)

    @property
    def recruitable(self) -> bool:
        return self == State(FEMALE, HIGH)

    @property
    def client(self) -> bool:
        return (self.sex, self.risk) == (MALE, HIGH) and not self.virgin

    def gaining(self, partner: int) -> "State":
        return replace(self, short=tuple(sorted((*self.short, partner))), virgin=False)

    def losing(self, partner: int) -> "State":
        place = self.short.index(partner)
        return replace(self, short=self.short[:place] + self.short[place + 1 :])


class Move(NamedTuple):
    """A way out of a state. `ways` multiplies the hazard: either of two like partners can be the one."""

    event: str
    to: State
    partner: int = HIGH
    ways: int = 1


def moves(state: State) -> Iterator[Move]:
    """Every way out of `state` but death."""
    for partner in RISKS:
        if state.virgin:
            yield Move("debut", state.gaining(partner), partner)
        if state.seeking:
            yield Move("new_partner", state.gaining(partner), partner)
        if ways := state.short.count(partner):
            yield Move("break_up", state.losing(partner), partner, ways)
            if not state.spouses:
                yield Move("marriage", replace(state.losing(partner), spouses=(partner,)), partner, ways)
        if partner in state.spouses:
            yield Move("end_of_marriage", replace(state, spouses=()), partner)
    if state.recruitable:
        yield Move("start_sex_work", replace(state, sex_worker=True))
    if state.sex_worker:
        yield Move("stop_sex_work", replace(state, sex_worker=False))


def _reachable() -> Iterator[State]:
    for sex, risk in product((MALE, FEMALE), RISKS):
        found = [State(sex, risk, virgin=True)]
        for state in found:
            found.extend(move.to for move in moves(state) if move.to not in found)
        yield from found


STATES = tuple(_reachable())


def each(value: Callable[[State], object]) -> Float[np.ndarray, "*shape state"]:
    """A property of every state, as an array with states on the last axis."""
    return np.moveaxis(np.array([value(state) for state in STATES], float), 0, -1)


# As int32, an index is the same in either precision: see `arrays.fresh`.
SEX = np.array([state.sex for state in STATES], np.int32)
RISK = np.array([state.risk for state in STATES], np.int32)
VIRGIN = each(lambda state: state.virgin)
MARRIED = each(lambda state: len(state.spouses))
SEX_WORKER = STATES.index(State(FEMALE, HIGH, sex_worker=True))
RECRUITABLE = STATES.index(State(FEMALE, HIGH))

# (sex, risk, state): 1 where the state belongs to the group.
GROUP = each(lambda state: np.outer(np.eye(2)[state.sex], np.eye(2)[state.risk]))
# (type, sex, risk, partner's risk, state): the partnerships that one person holds, I of equation A4.
HELD = np.einsum(
    "gis,ljs->lgijs", GROUP, each(lambda s: [[kind.count(j) for j in RISKS] for kind in (s.short, s.spouses)])
)
# The same partnerships from the other side: the opposite sex, with the two risk groups exchanged.
HELD_BY_PARTNERS = np.flip(HELD, 1).swapaxes(2, 3)


class Moves(NamedTuple):
    """All the `moves` as arrays. `source` and `to` are places among the `STATES`."""

    source: np.ndarray
    to: np.ndarray
    event: np.ndarray
    partner: np.ndarray
    ways: np.ndarray


_LISTED = [
    (source, STATES.index(move.to), move.event, move.partner, move.ways)
    for source, state in enumerate(STATES)
    for move in moves(state)
]
MOVES = Moves(*map(np.array, zip(*_LISTED, strict=True)))
