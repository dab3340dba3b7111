"""The log posterior density as a plain JAX function, for samplers and optimisers of the user's own."""

from dataclasses import dataclass

import jax.numpy as jnp
import xarray as xr
from jaxtyping import Array, ArrayLike, Float

from hivjax._xla.compiling import exact_products
from hivjax.calibration.free import Names
from hivjax.calibration.problem import Problem, sets_in
from hivjax.core.model import Model, Status
from hivjax.data.observations import Source
from hivjax.ensemble.members import ParameterSets, members_of
from hivjax.models.registry import DEFAULT_MODEL


@dataclass(frozen=True, eq=False)
class LogDensity:
    """Call it on a position: one unbounded number for each of `names`. It can be jitted and differentiated."""

    _problem: Problem
    _step: float

    @property
    def names(self) -> tuple[str, ...]:
        return self._problem.free.names

    def __call__(self, position: Float[ArrayLike, " free"]) -> Float[Array, ""]:
        problem, position = self._problem, jnp.asarray(position)
        target = problem.target
        params = {name: jnp.asarray(column[0]) for name, column in problem.sets.items()}
        request = target.request(self._step, problem.bounds)
        with exact_products():
            run = target.model.run(params := params | self.values(position), request)
        density = problem.free.log_prior(position) - target.loss(
            target.predicted(request, run.values), params=params
        )
        return jnp.where((run.status == Status.OK.value) & jnp.isfinite(density), density, -jnp.inf)

    def values(self, position: Float[ArrayLike, "*draw free"]) -> dict[str, Float[Array, "*draw"]]:
        """The free parameters at one position, or at many."""
        free = self._problem.free
        return free.named(free.values(jnp.asarray(position)))

    def position(self, params: ParameterSets = None) -> Float[Array, " free"]:
        """The position of the first set of `params`, or of the set that the density was made with."""
        problem = self._problem
        sets = problem.sets if params is None else members_of(problem.target.model, params)
        return jnp.asarray(problem.free.position(problem.free.stacked(sets)[0]))


def log_density(
    model: str | Model = DEFAULT_MODEL,
    data: Source | xr.Dataset | None = None,
    *,
    free: Names = None,
    start_from: ParameterSets = None,
    fit_before: float | None = None,
    likelihood: str | None = None,
    step: float | None = None,
) -> LogDensity:
    """The log of prior × likelihood, up to a constant, over the logits of the free parameters' places in range.

    It includes the Jacobian of that transformation, and is -inf where a run's status is not good.

    Args:
        start_from: A folder, a table or parameter sets, whose first set gives what is not free.
        step: The longest step, in years. None is the model's fine step.

    The other arguments are those of `posterior`.
    """
    sets = sets_in(start_from, ("fit.csv", "best.csv"))
    problem = Problem.of(
        model, data, free, sets, most=1, fit_before=fit_before, likelihood=likelihood, step=step
    )
    return LogDensity(problem, problem.target.model.step if step is None else problem.step)
