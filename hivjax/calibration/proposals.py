"""Proposing moves by Hamiltonian Monte Carlo on the emulator (Liu's surrogate transitions).

The data leave a thin, curved sheet of parameters that fit. A straight step leaves that sheet at once, while a
Hamiltonian trajectory follows it, and on the emulator a whole trajectory costs about as much as one real run.

Everything here works on normal scores, on which every prior is a standard normal.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtr

from hivjax.calibration.emulator import Emulator
from hivjax.calibration.problem import Problem
from hivjax.core.parameters import Parameter

# Changes tried in the whole-number parameters, before and after each trajectory.
WHOLE_NUMBER_TRIES = 3
MOST_LEAPS = 300

Scores = Float[Array | np.ndarray, "point free"]


class Proposal(NamedTuple):
    """
    Attributes:
        gain: How much better the emulator takes each new point to fit, in tempered log-likelihood.
        followed: Whether the trajectory was accurate enough to be kept.
    """

    scores: Scores
    gain: Float[Array, " point"]
    followed: Array


class Proposer:
    """Makes proposals that are reversible under prior × the emulator's likelihood ^ `temper`."""

    def __init__(self, problem: Problem) -> None:
        free = problem.free
        self._problem, self._whole = problem, np.array([p.whole for p in free.parameters])
        self._steps = [_steps_of(p) for p in free.parameters if p.whole]
        self.features: Callable[[Scores], Array] = jax.jit(self._features)
        self.propose: Callable[..., Proposal] = jax.jit(self._propose)

    def _features(self, scores: Scores) -> Float[Array, "point feature"]:
        """What the emulator sees of a point: its scores, and their prior quantiles, which level off as values do."""
        scores = jnp.asarray(scores)
        for at, (cuts, middles) in zip(np.flatnonzero(self._whole), self._steps, strict=True):
            scores = scores.at[:, at].set(
                jnp.asarray(middles)[jnp.searchsorted(cuts, scores[:, at], method="compare_all")]
            )
        return jnp.concatenate([scores, jnp.tanh(0.85 * scores)], axis=1)

    def _model_error(self, scores: Array) -> dict[str, Array] | None:
        """The one parameter that the likelihood itself reads, if the model has it."""
        free, name = self._problem.free, self._problem.target.model.error_parameter
        if name is None or name not in free.names:
            return None if name is None else {name: jnp.asarray(self._problem.sets[name][0])}
        at, grid = free.names.index(name), np.linspace(-5, 5, 101)
        return {name: jnp.interp(scores[:, at], grid, free.parameters[at].quantile(ndtr(grid)))}

    def _propose(
        self,
        emulator: Emulator,
        scores: Scores,
        root: Array,
        temper: float,
        leap: float,
        leaps: int,
        key: Array,
    ) -> Proposal:
        """`root` is a square root of the points' covariance. A trajectory takes `leaps` leaps of about `leap`."""

        def misfit(scores: Array) -> Float[Array, " point"]:
            outputs = emulator(self._features(scores))
            loss = self._problem.target.loss(
                jax.nn.sigmoid(outputs[:, :-1]), params=self._model_error(scores)
            )
            # The second term steers away from where runs fail.
            return temper * jnp.asarray(loss) - jax.nn.log_sigmoid(outputs[:, -1])

        def redraw_whole_numbers(point: tuple[Array, Array], key: Array) -> tuple[tuple[Array, Array], None]:
            (scores, here), (choose, draw, decide) = point, jax.random.split(key, 3)
            chosen = jax.random.choice(choose, np.flatnonzero(self._whole), (len(scores), 1))
            trial = jnp.where(
                jnp.arange(scores.shape[1]) == chosen, jax.random.normal(draw, chosen.shape), scores
            )
            return _metropolis(decide, here - (there := misfit(trial)), (trial, there), point)[0], None

        def whole_numbers(point: tuple[Array, Array], key: Array) -> tuple[Array, Array]:
            keys = jax.random.split(key, WHOLE_NUMBER_TRIES)
            return jax.lax.scan(redraw_whole_numbers, point, keys)[0] if self._whole.any() else point

        # The same kind of move before and after the trajectory keeps the whole reversible.
        before, trajectory, after = jax.random.split(key, 3)
        start = misfit(jnp.asarray(scores))
        point = whole_numbers((jnp.asarray(scores), start), before)
        point, followed = _hamiltonian(misfit, point, root * ~self._whole[:, None], leap, leaps, trajectory)
        moved, end = whole_numbers(point, after)
        return Proposal(moved, start - end, followed)


def _hamiltonian(
    misfit: Callable[[Array], Array],
    point: tuple[Array, Array],
    root: Array,
    leap: float,
    leaps: int,
    key: Array,
) -> tuple[tuple[Array, Array], Array]:
    """One trajectory from each point, by the leapfrog scheme, and which of them were accepted."""
    (scores, here), (push, vary, decide) = point, jax.random.split(key, 3)
    # The sheet is thinner in some places than in others, so leaps vary fourfold.
    lengths = leap * 2 ** jax.random.uniform(vary, (len(scores), 1), minval=-1.5, maxval=0.5)

    def force(scores: Array) -> Array:
        return -jnp.matmul(scores + jax.grad(lambda x: misfit(x).sum())(scores), root, precision="highest")

    def leapfrog(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        scores, momentum, pull = state
        momentum += lengths / 2 * pull
        scores += lengths * jnp.matmul(momentum, root.T, precision="highest")
        pull = force(scores)
        return scores, momentum + lengths / 2 * pull, pull

    def energy(scores: Array, momentum: Array) -> Array:
        return (scores**2 + momentum**2).sum(1) / 2

    momentum = jax.random.normal(push, scores.shape)
    end, last, _ = jax.lax.fori_loop(0, leaps, leapfrog, (scores, momentum, force(scores)))
    there = misfit(end)
    return _metropolis(
        decide, here + energy(scores, momentum) - there - energy(end, last), (end, there), point
    )


def _metropolis(key: Array, log_ratio: Array, new: tuple, old: tuple) -> tuple[tuple[Array, Array], Array]:
    accepted = jnp.log(jax.random.uniform(key, log_ratio.shape)) < log_ratio
    return (jnp.where(accepted[:, None], new[0], old[0]), jnp.where(accepted, new[1], old[1])), accepted


def _steps_of(parameter: Parameter) -> tuple[np.ndarray, np.ndarray]:
    """For a whole-number parameter, the scores at which its value steps up, and a typical score for each value."""
    grid = np.linspace(-5, 5, 20_001)
    values = parameter.quantile(ndtr(grid))
    cuts = grid[1:][np.diff(values) > 0]
    ends = np.concatenate([cuts[:1] - 1, cuts, cuts[-1:] + 1]) if len(cuts) else np.zeros(2)
    return cuts, (ends[:-1] + ends[1:]) / 2
