"""What a fit minimises, and its gradient, for all starts in one call of the model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hivjax._xla.compiling import exact_products
from hivjax.calibration.free import Free, Points
from hivjax.calibration.problem import Problem
from hivjax.core.model import Model, Params, Request, Status
from hivjax.data.target import Target
from hivjax.execution.batches import Task, take
from hivjax.execution.hardware import local_devices
from hivjax.execution.pools import Pool, local_pool

# The cost of breaking the model's rules by 1, in units of log-likelihood.
PENALTY = 1000.0
SMALLEST_BATCH = 8

Position = Float[Array, "member free"]
Correction = Float[Array, "member observation"]


class Evaluation(NamedTuple):
    """`loss` includes the penalty, and `predicted` is before the correction."""

    loss: Float[np.ndarray, " member"]
    gradient: Float[np.ndarray, "member free"]
    status: Int[np.ndarray, " member"]
    predicted: Float[np.ndarray, "member observation"]

    @property
    def finite(self) -> Bool[np.ndarray, " member"]:
        """Whether there is a slope to follow. A set that breaks a rule has one, which leads back."""
        trusted = np.isin(self.status, (Status.OK, Status.REJECTED))
        return trusted & np.isfinite(self.loss) & np.isfinite(self.gradient).all(-1)


def scale_of(target: Target, measure: str) -> float:
    """What puts a measure roughly in units of log-likelihood, so that one tolerance serves all three."""
    if measure == "sum_of_squares":
        observed = np.clip(target.rows.observed, 0.001, 0.999)
        return float(0.5 / np.mean(observed * (1 - observed) / target.rows.n))
    return 0.5 if measure == "chi_square" else 1.0


@dataclass(frozen=True, eq=False)
class Loss:
    """A measure of fit, plus the penalty for breaking the model's rules. Calling it gives its gradient too.

    Its inputs are the positions of the free parameters, the held parameters, and a factor on each prediction.
    """

    target: Target
    free: Free
    measure: str

    def value(
        self, request: Request, position: Position, held: Params, correction: Correction
    ) -> tuple[Any, Any]:
        target, params = self.target, {**held, **self.free.named(self.free.values(position))}
        with exact_products():
            run = target.model.run_batch(params, request)
        predicted = jnp.asarray(target.predicted(request, run.values))
        misfit = scale_of(target, self.measure) * target.loss(predicted * correction, self.measure, params)
        return PENALTY * jax.vmap(target.model.violation)(params) + misfit, (run.status, predicted)

    def __call__(
        self, model: Model, request: Request, inputs: tuple[Position, Params, Correction]
    ) -> Evaluation:
        # Members never affect each other, so the gradient of the sum holds each one's own.
        losses, pull_back, rest = jax.vjp(
            lambda at: self.value(request, at, *inputs[1:]), inputs[0], has_aux=True
        )
        return Evaluation(losses, *pull_back(jnp.ones_like(losses)), *rest)


@dataclass
class Objective:
    """The `Loss` of any of a fit's starts.

    Attributes:
        correction: For each start and observation, the fine step's prediction over the search step's.
    """

    loss: Loss
    pool: Pool
    held: dict[str, np.ndarray]
    correction: np.ndarray

    def __call__(self, position: Points, active: Bool[np.ndarray, " member"]) -> Evaluation:
        """Evaluate the `active` starts. The others get NaN."""
        count = len(position)
        result = Evaluation(
            np.full(count, np.nan), np.nan * position, np.full(count, -1), np.nan * self.correction
        )
        if active.any():
            found = self.pool.run(take((position, self.held, self.correction), active)).outputs
            for whole, part in zip(result, found, strict=True):
                whole[active] = part
        return result

    def one(self, position: Array, held: Params, correction: Array) -> Float[Array, ""]:
        """One start's loss as a JAX function, for an optimiser that brings its own line search."""
        batch = jax.tree.map(lambda x: x[None], (position, held, correction))
        return self.loss.value(self.pool.task.request, *batch)[0][0]


@contextmanager
def objective_for(problem: Problem, position: Points, rows: np.ndarray, measure: str) -> Iterator[Objective]:
    """The objective for starts at `position`, whose held parameters are those `rows` of the problem's sets."""
    target, count = problem.target, len(rows)
    held = {name: column[rows] for name, column in problem.sets.items() if name not in problem.free.names}
    correction = np.ones((count, target.fitted.sizes["observation"]))
    # On a CPU, two halves keep a second core busy, and one of them is saved once half the starts stop.
    half, for_each_device = max(-(-count // 2), SMALLEST_BATCH), -(-count // len(local_devices()))
    block = min(half, for_each_device, target.model.gradient_block or target.model.block)
    loss = Loss(target, problem.free, measure)
    task = Task(target.model, target.request(problem.step, problem.bounds), loss, block)
    with local_pool(task, (position, held, correction), count) as pool:
        yield Objective(loss, pool, held, correction)
