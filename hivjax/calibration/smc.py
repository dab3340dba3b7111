"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), with moves proposed on an emulator.

Particles start as draws from the prior. Each stage raises the power on the likelihood, `temper`, toward 1, resamples
the particles by how well they fit, and moves them until the copies have parted. A last stage goes from the search
step to the fine one. Particles are resampled only within their groups, so the groups are checks on each other.

Each half of the particles moves on an emulator that learnt from the other half's runs alone. One that had seen a
particle's own place would lead it out of thinly sampled regions more readily than it leads others in.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import optimize, special

from hivjax.calibration.diagnostics import GROUPS, effective_size, groups_of
from hivjax.calibration.emulator import MOST_RUNS, Emulator
from hivjax.calibration.free import Points
from hivjax.calibration.problem import Problem, Scored
from hivjax.calibration.proposals import MOST_LEAPS, Proposal, Proposer
from hivjax.data.measures import FLOOR
from hivjax.execution.batches import join

# Each stage keeps this share of the particles' effective number.
KEPT = 0.5
# A stage's moves go on until no parameter is more correlated than this with where it began.
PARTED = 0.6
# At the full likelihood they go on until the effective size is this share of the particles: at the search step, where
# moves are cheap, and then at the fine one.
SEARCHED_ENOUGH, ENOUGH = 0.6, 0.52
MOST_MOVES, MOST_FINAL_MOVES = 8, 40
# The emulator learns for this many steps when a stage begins, and again while too few proposals are accepted.
TRAINING_STEPS, WELL_EMULATED = 400, 0.6
LONGEST_TRAJECTORY = 2.0


class State(NamedTuple):
    """All that the sampler needs to go on. Points are normal scores, on which every prior is a standard normal.

    Attributes:
        predicted: Each particle's predictions, and `loss` its negative log-likelihood less a constant.
        ancestors: For each past resampling, the latest first, the particle then from which each one descends.
        fine: Whether the particles have been run at the fine step.
        leap: The length of a leap, and `reach` that of a trajectory, in units of the particles' spread.
        emulators: The one on which each half of the particles moves.
        tried: The latest points that were run, `logits` the logits of their predictions, and `halves` whose they were.
    """

    scores: Points
    predicted: Float[np.ndarray, "particle observation"]
    loss: Float[np.ndarray, " particle"]
    ancestors: Int[np.ndarray, "resampling particle"]
    emulators: tuple[Emulator, ...]
    tried: Points
    logits: Float[np.ndarray, "run observation"]
    halves: Int[np.ndarray, " run"]
    temper: float = 0.0
    fine: bool = False
    leap: float = 0.3
    reach: float = LONGEST_TRAJECTORY
    stage: int = 0


@dataclass
class Sampler:
    """
    Attributes:
        run: Runs normal scores, at the fine step or else at the search step.
        exhausted: Whether the runs allowed have been spent.
    """

    problem: Problem
    run: Callable[[Points, bool], Scored]
    exhausted: Callable[[], bool]
    seed: int

    def __post_init__(self) -> None:
        self._proposer = Proposer(self.problem)
        self.target, self.free = self.problem.target, self.problem.free
        observed, n = self.target.rows.observed, self.target.rows.n
        share = np.clip(observed, np.minimum(1 / n, 0.5), 1 - np.minimum(1 / n, 0.5))
        self._errors = 1 / np.sqrt(n * share * (1 - share))

    def blank(self, count: int) -> State:
        """A state of the right form, with no runs in it."""
        size, rows = len(self.free), len(self._errors)
        emulator = Emulator.untrained(2 * size, rows, np.random.default_rng(self.seed))
        points, predicted = np.empty((0, size)), np.empty((0, rows))
        ancestors, halves = np.empty((0, count), int), np.empty(0, int)
        return State(points, predicted, np.empty(0), ancestors, (emulator,) * 2, points, predicted, halves)

    def from_prior(self, count: int) -> State | None:
        """`count` draws from the prior whose runs succeed, or as many as can be found. None if there are none."""
        state, rng = self.blank(count), np.random.default_rng([self.seed, 0])
        found: list[tuple[np.ndarray, ...]] = []
        while (have := sum(len(part[0]) for part in found)) < count:
            if found and (self.exhausted() or (not have and len(state.tried) > 4 * count)):
                break
            scores = rng.standard_normal((count, len(self.free)))
            state, predicted, loss = self._tried(state, scores, _halves(count))
            found.append(tuple(x[np.isfinite(loss)] for x in (scores, predicted, loss)))
        if not have:
            return None
        rows = np.sort(np.arange(count) % have)
        scores, predicted, loss = (np.concatenate(parts)[rows] for parts in zip(*found, strict=True))
        return state._replace(scores=scores, predicted=predicted, loss=loss, ancestors=rows[None])

    def advance(self, state: State, coarse: bool) -> State:
        """One stage. With `coarse`, the search step is longer than the fine one."""
        state = state._replace(stage=state.stage + 1)
        rng = np.random.default_rng([self.seed, state.stage])
        if state.temper < 1:
            temper = 1.0 if self.exhausted() else _next_temper(state.loss, state.temper)
            log_weights = -(temper - state.temper) * state.loss
            state = state._replace(temper=temper, fine=temper == 1 and not coarse)
        else:
            log_weights, state = self._at_fine_step(state)
        state = _resampled(state, log_weights, rng)
        return self._moved(state, rng) if np.isfinite(state.loss).all() else state

    def _at_fine_step(self, state: State) -> tuple[np.ndarray, State]:
        """Each particle's log weight for the change of step. The emulator is shifted by the mean change."""
        _, predicted, loss = self._tried(state._replace(fine=True), state.scores, _halves(len(state.loss)))
        good = np.isfinite(loss)
        shift = (_logits(predicted) - _logits(state.predicted))[good].sum(0) / max(good.sum(), 1)
        emulators = tuple(
            x._replace(level=x.level + np.append(shift, 0).astype("f4")) for x in state.emulators
        )
        changed = {
            "predicted": predicted,
            "loss": loss,
            "logits": state.logits + shift,
            "emulators": emulators,
        }
        return state.loss - loss, state._replace(**changed, fine=True)

    def _tried(
        self, state: State, scores: Points, halves: np.ndarray
    ) -> tuple[State, np.ndarray, np.ndarray]:
        """Run some points, and keep them for the emulator to learn from. A failed run's loss is infinite."""
        runs = self.run(scores, state.fine)
        loss = np.fmin(runs.measures["neg_log_likelihood"] - self.target.offset(), np.inf)
        logits = np.where(np.isfinite(loss)[:, None], _logits(runs.predicted), np.nan)
        added = {"tried": scores, "logits": logits, "halves": halves}
        latest: dict[str, Any] = {
            name: np.concatenate([getattr(state, name), x])[-2 * MOST_RUNS :] for name, x in added.items()
        }
        return state._replace(**latest), runs.predicted, loss

    def _moved(self, state: State, rng: np.random.Generator) -> State:
        """Move the particles until they have forgotten where they were, or further moves stop helping."""
        start, count, last = state.scores, len(state.loss), state.temper == 1
        root = np.linalg.cholesky(np.atleast_2d(np.cov(start.T)) + 1e-10 * np.eye(start.shape[1]))
        memories, accepted, wanted = [1.0], 0.0, count * (ENOUGH if state.fine else SEARCHED_ENOUGH)
        for move in range(MOST_FINAL_MOVES if last else MOST_MOVES):
            done = effective_size(watched(state), state.ancestors) > wanted if last else memories[-1] < PARTED
            # Particles cannot forget which of two separate modes they are in.
            if done or self.exhausted() or (move > 5 and memories[-1] > 0.97 * memories[-6]):
                break
            if accepted < WELL_EMULATED:
                state = self._retrained(state, rng)
            state, accepted = self._move(state, root, rng)
            memories.append(_memory(start, state.scores))
        return state

    def _retrained(self, state: State, rng: np.random.Generator) -> State:
        def trained(half: int, seed: int) -> Emulator:
            rows = np.flatnonzero(state.halves != half)[-MOST_RUNS:]
            if not np.isfinite(state.logits[rows]).any():
                return state.emulators[half]
            features = np.asarray(self._proposer.features(state.tried[np.resize(rows, MOST_RUNS)]))
            data = (features[: len(rows)], state.logits[rows], self._errors)
            return state.emulators[half].trained(*data, TRAINING_STEPS, seed)

        return state._replace(emulators=tuple(_for_each_half(trained, rng)))

    def _move(self, state: State, root: np.ndarray, rng: np.random.Generator) -> tuple[State, float]:
        """One proposal for each particle, and the share of those run that were accepted."""
        leaps = int(np.clip(np.ceil(state.reach / state.leap), 1, MOST_LEAPS))
        halves = _halves(len(state.loss))

        def proposed(half: int, seed: int) -> Proposal:
            points, leap = state.scores[halves == half], min(state.leap, state.reach)
            arguments = (points, root, state.temper, leap, leaps, jax.random.key(seed))
            return jax.device_get(self._proposer.propose(state.emulators[half], *arguments))

        proposal = join(_for_each_half(proposed, rng))
        # Where the emulator itself turned every change down, there is nothing to run.
        rows = np.flatnonzero((proposal.scores != state.scores.astype(proposal.scores.dtype)).any(1))
        accepted = np.zeros(0, bool)
        if rows.size:
            trial = np.asarray(proposal.scores[rows], float)
            state, predicted, loss = self._tried(state, trial, halves[rows])
            # The proposal already allows for the emulator's gain, so only the emulator's error is left to judge.
            surprise = state.temper * (state.loss[rows] - loss) - proposal.gain[rows]
            accepted = np.log(rng.random(len(rows))) < surprise
            moved = [x.copy() for x in (state.scores, state.predicted, state.loss)]
            for whole, new in zip(moved, (trial, predicted, loss), strict=True):
                whole[rows[accepted]] = new[accepted]
            state = state._replace(scores=moved[0], predicted=moved[1], loss=moved[2])
        share = float(accepted.mean()) if rows.size else 1.0
        leap = min(state.leap * np.exp(2 * (proposal.followed.mean() - 0.75)), 1.0)
        reach = np.clip(state.reach * np.exp(3 * (share - 0.3)), 0.01, LONGEST_TRAJECTORY)
        return state._replace(leap=float(leap), reach=float(reach)), share


def watched(state: State) -> Float[np.ndarray, "particle value"]:
    """The values whose effective size counts: every parameter, and then the likelihood."""
    return np.column_stack([state.scores, state.loss])


def _halves(count: int) -> Int[np.ndarray, " particle"]:
    """0 or 1 for each particle. No group is split between them."""
    return np.concatenate(
        [np.full(len(group), 2 * at // GROUPS) for at, group in enumerate(groups_of(count))]
    )


def _for_each_half(work: Callable[[int, int], Any], rng: np.random.Generator) -> list[Any]:
    """`work(half, seed)` for both halves at once."""
    x64 = jax.enable_x64.value

    def in_thread(half: int, seed: int) -> Any:
        with jax.enable_x64(x64):
            return work(half, seed)

    with ThreadPoolExecutor(2) as threads:
        return list(threads.map(in_thread, range(2), rng.integers(2**31, size=2).tolist()))


def _logits(predicted: np.ndarray) -> np.ndarray:
    return special.logit(np.clip(predicted, FLOOR, 1 - FLOOR))


def _next_temper(loss: np.ndarray, temper: float) -> float:
    """The highest power on the likelihood, up to 1, at which the weights keep `KEPT` of the particles."""

    def surplus(log_rise: float) -> float:
        return 1 / (special.softmax(-np.exp(log_rise) * loss) ** 2).sum() - KEPT * len(loss)

    highest = np.log(1 - temper)
    return 1.0 if surplus(highest) >= 0 else temper + float(np.exp(optimize.brentq(surplus, -100, highest)))


def _resampled(state: State, log_weights: np.ndarray, rng: np.random.Generator) -> State:
    """Systematic resampling within each group, which makes the fewest copies that the weights allow."""
    chosen = []
    for group in groups_of(len(log_weights)):
        # A group in which every run has failed is refilled from all the others.
        among = group if np.isfinite(log_weights[group]).any() else np.arange(len(log_weights))
        reached = np.cumsum(special.softmax(np.fmax(log_weights[among], -1e300)))
        places = (np.arange(len(group)) + rng.random()) / len(group) * reached[-1]
        chosen.append(among[np.searchsorted(reached, places)])
    rows = np.concatenate(chosen)
    ancestors = np.concatenate([rows[None], state.ancestors[:, rows]])
    return state._replace(
        scores=state.scores[rows], predicted=state.predicted[rows], loss=state.loss[rows], ancestors=ancestors
    )


def _memory(before: Points, after: Points) -> float:
    """The largest correlation of any parameter with its earlier self."""
    before, after = before - before.mean(0), after - after.mean(0)
    return float(((before * after).sum(0) / np.sqrt((before**2).sum(0) * (after**2).sum(0) + 1e-300)).max())
