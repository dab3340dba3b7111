"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), with moves proposed on an emulator.

Particles start as draws from the prior. Each stage raises the power on the likelihood, `temper`, toward 1, resamples
the particles by how well they fit, and moves them until the copies have parted. A last stage goes from the search
step to the fine one. Particles are resampled only within their groups, so the groups are independent checks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import optimize, special

from hivjax.calibration.diagnostics import effective_size, groups_of
from hivjax.calibration.emulator import MOST_RUNS, Emulator
from hivjax.calibration.free import Points
from hivjax.calibration.problem import Problem, Scored
from hivjax.calibration.proposals import MOST_LEAPS, Proposer
from hivjax.data.measures import FLOOR

# Each stage keeps this share of the particles' effective number.
KEPT = 0.5
# A stage's moves go on until no parameter is more correlated than this with where it began: on the way, and at the end.
PARTED, FINALLY_PARTED = 0.6, 0.25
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
        tried: The latest points that were run, and `logits` the logits of their predictions.
    """

    scores: Points
    predicted: Float[np.ndarray, "particle observation"]
    loss: Float[np.ndarray, " particle"]
    ancestors: Int[np.ndarray, "resampling particle"]
    emulator: Emulator
    tried: Points
    logits: Float[np.ndarray, "run observation"]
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
        return State(points, predicted, np.empty(0), np.empty((0, count), int), emulator, points, predicted)

    def from_prior(self, count: int) -> State | None:
        """`count` draws from the prior whose runs succeed, or as many as can be found. None if there are none."""
        state, rng = self.blank(count), np.random.default_rng([self.seed, 0])
        found: list[tuple[np.ndarray, ...]] = []
        while (have := sum(len(part[0]) for part in found)) < count:
            if found and (self.exhausted() or (not have and len(state.tried) > 4 * count)):
                break
            scores = rng.standard_normal((count, len(self.free)))
            state, predicted, loss = self._tried(state, scores)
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
        _, predicted, loss = self._tried(state._replace(fine=True), state.scores)
        good = np.isfinite(loss)
        shift = (_logits(predicted) - _logits(state.predicted))[good].sum(0) / max(good.sum(), 1)
        emulator = state.emulator._replace(
            level=state.emulator.level + np.append(shift, 0).astype(np.float32)
        )
        changed = {"predicted": predicted, "loss": loss, "logits": state.logits + shift, "emulator": emulator}
        return state.loss - loss, state._replace(**changed, fine=True)

    def _tried(self, state: State, scores: Points) -> tuple[State, np.ndarray, np.ndarray]:
        """Run some points, and keep them for the emulator to learn from. A failed run's loss is infinite."""
        runs = self.run(scores, state.fine)
        loss = np.fmin(runs.measures["neg_log_likelihood"] - self.target.offset(), np.inf)
        logits = np.where(np.isfinite(loss)[:, None], _logits(runs.predicted), np.nan)
        tried, logits = (
            np.concatenate(x)[-MOST_RUNS:] for x in ((state.tried, scores), (state.logits, logits))
        )
        return state._replace(tried=tried, logits=logits), runs.predicted, loss

    def _moved(self, state: State, rng: np.random.Generator) -> State:
        """Move the particles until they have forgotten where they were, or further moves stop helping."""
        start, count, last = state.scores, len(state.loss), state.temper == 1
        root = np.linalg.cholesky(np.atleast_2d(np.cov(start.T)) + 1e-10 * np.eye(start.shape[1]))
        memories, accepted = [1.0], 0.0
        while len(memories) <= (MOST_FINAL_MOVES if last else MOST_MOVES) and not self.exhausted():
            if accepted < WELL_EMULATED:
                state = self._retrained(state, rng)
            state, accepted = self._move(state, root, rng)
            memories.append(_memory(start, state.scores))
            # Particles cannot forget which of two separate modes they are in.
            stuck = len(memories) > 4 and memories[-1] > 0.97 * memories[-4]
            if (
                state.fine
                and len(memories) > 1
                and effective_size(state.scores, state.ancestors) > 0.6 * count
            ):
                break
            if stuck or (not state.fine and memories[-1] < (FINALLY_PARTED if last else PARTED)):
                break
        return state

    def _retrained(self, state: State, rng: np.random.Generator) -> State:
        features = np.asarray(self._proposer.features(np.resize(state.tried, (MOST_RUNS, len(self.free)))))
        data = (features[: len(state.tried)], state.logits, self._errors)
        return state._replace(
            emulator=state.emulator.trained(*data, TRAINING_STEPS, int(rng.integers(2**31)))
        )

    def _move(self, state: State, root: np.ndarray, rng: np.random.Generator) -> tuple[State, float]:
        """One proposal for each particle, and the share of those run that were accepted."""
        leaps = int(np.clip(np.ceil(state.reach / state.leap), 1, MOST_LEAPS))
        key = jax.random.key(int(rng.integers(2**31)))
        arguments = (
            state.emulator,
            state.scores,
            root,
            state.temper,
            min(state.leap, state.reach),
            leaps,
            key,
        )
        proposal = jax.device_get(self._proposer.propose(*arguments))
        # Where the emulator itself turned every change down, there is nothing to run.
        rows = np.flatnonzero((proposal.scores != state.scores.astype(proposal.scores.dtype)).any(1))
        accepted = np.zeros(0, bool)
        if rows.size:
            trial = np.asarray(proposal.scores[rows], float)
            state, predicted, loss = self._tried(state, trial)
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
