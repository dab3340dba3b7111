"""A posterior's draws in the groups that ArviZ reads."""

import numpy as np
import xarray as xr
from scipy import special

from hivjax.calibration.problem import Problem
from hivjax.data.measures import FLOOR, MEASURES, logit_normal
from hivjax.data.parameter_tables import PREFIX
from hivjax.data.target import Target
from hivjax.ensemble.members import Columns, parameter_variables
from hivjax.ensemble.names import columns_in
from hivjax.results.netcdf import labelled

DIMS = ("chain", "draw")


def arviz_groups(problem: Problem, kept: xr.Dataset, seed: int) -> dict[str, xr.Dataset]:
    """`kept` has the draws over `member`, beside the fitted rows."""
    target, free, count = problem.target, problem.free, kept.sizes["member"]
    rng = np.random.default_rng([seed, 2**31])
    coords = {
        "chain": labelled("chain", [0], "chain; all the particles count as one"),
        "draw": labelled("draw", np.arange(count), "row of posterior.csv"),
    }
    # ArviZ takes every data variable of `observed_data` for an outcome, so n is a coordinate.
    observed = target.fitted.set_coords("n").assign_coords(
        observation=labelled("observation", np.flatnonzero(target.is_fitted), "row of the observations")
    )

    def by_draw(variables: dict[str, xr.Variable]) -> xr.Dataset:
        named = {PREFIX + name if name in DIMS else name: x for name, x in variables.items()}
        return xr.Dataset({name: (DIMS, x.values[None], x.attrs) for name, x in named.items()}, coords)

    def by_row(values: np.ndarray, meaning: str) -> xr.Dataset:
        variable = labelled((*DIMS, "observation"), values[None], meaning)
        return xr.Dataset({"observed": variable}, coords | {"observation": observed["observation"].variable})

    columns = columns_in(kept, problem.sets)
    log_likelihood, surveys = _likelihood_and_surveys(target, kept["predicted"].values, rng, columns)
    prior = free.named(free.quantile(rng.random((count, len(free)))))
    group = labelled("member", kept["particle_group"].values, "independent group of particles")
    return {
        "posterior": by_draw(parameter_variables(target.model, columns_in(kept, free.names))),
        "prior": by_draw(parameter_variables(target.model, prior)),
        "sample_stats": by_draw({name: kept[name].variable for name in MEASURES} | {"particle_group": group}),
        "log_likelihood": by_row(log_likelihood, "log-likelihood of each observation"),
        "posterior_predictive": by_row(surveys, "what a survey of the same size might have found"),
        "observed_data": observed,
    }


def _likelihood_and_surveys(
    target: Target, predicted: np.ndarray, rng: np.random.Generator, params: Columns | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw and row, the log-likelihood of what was observed, and a survey simulated under that likelihood."""
    rows, share = target.rows_for(params), np.clip(predicted, FLOOR, 1 - FLOOR)
    if target.likelihood == "binomial":
        yes, no = rows.n * rows.observed, rows.n * (1 - rows.observed)
        # The binomial coefficient, for an effective n that need not be whole.
        ways = -np.log1p(rows.n) - special.betaln(yes + 1, no + 1)
        perfect = special.xlogy(yes, rows.observed) + special.xlog1py(no, -rows.observed)
        shortfall = perfect - yes * np.log(share) - no * np.log1p(-share)
        size = np.maximum(rows.n.round(), 1).astype(np.int64)
        truth = special.expit(special.logit(share) + rows.model_error * rng.standard_normal(share.shape))
        return ways + perfect - shortfall / rows.inflation - np.log(rows.inflation) / 2, rng.binomial(
            size, truth
        ) / size
    fitted = logit_normal(share, rows)
    noise = np.sqrt(fitted.row_variance) * rng.standard_normal(share.shape)
    return np.asarray(fitted.log_likelihood), special.expit(
        special.logit(rows.observed) - fitted.error + noise
    )
