"""`posterior` against SMC with random-walk moves, by error for runs spent. Run as `python -m benchmarks.samplers`.

The problem is the activity model's in miniature: the data settle only the product of two parameters, so the
posterior is a thin, curved ridge. Quadrature gives its true means. Runs are what a real model's time goes on.
"""

import tempfile
from pathlib import Path

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.smc.resampling import systematic
from scipy.special import softmax

import hivjax
from tests.toy import Logistic, logistic, toy_data

SEEDS, PARTICLES = 10, 1000


class Ridge(Logistic):
    space = hivjax.Space([*Logistic.space.values(), hivjax.Parameter("reported", 1, (0.3, 2), fitted=True)])

    def run(self, params, request):
        return super().run({**params, "peak": params["peak"] * params["reported"]}, request)


def exact_moments(data, grid):
    peak, rate, reported = np.meshgrid(*grid.values(), indexing="ij", sparse=True)
    loss = 0
    for year, observed, n in zip(data.year.values, data.observed.values, data.n.values, strict=True):
        p = logistic(year, peak * reported, rate)
        loss -= n * (observed * np.log(p) + (1 - observed) * np.log1p(-p))
    mass = softmax(-loss)
    mean = np.array([(mass * x).sum() for x in (peak, rate, reported)])
    return mean, np.sqrt([(mass * x**2).sum() for x in (peak, rate, reported)] - mean**2)


def smc(density, moves):
    """Adaptive tempering, with random-walk moves shaped by the particles' covariance."""

    def prior(x):
        return (jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x)).sum()

    def move(key, state, log_density, sigma):
        walk = blackjax.additive_step_random_walk.build_kernel()
        return walk(key, state, log_density, blackjax.mcmc.random_walk.normal(sigma))

    def sampler(particles):
        root = jnp.linalg.cholesky(jnp.cov(particles.T)) * 2.38 / np.sqrt(3) / 2
        arguments = (move, blackjax.additive_step_random_walk.init, {"sigma": root[None]}, systematic, 0.5)
        return blackjax.adaptive_tempered_smc(
            prior, lambda x: density(x) - prior(x), *arguments, num_mcmc_steps=moves
        )

    advance = jax.jit(lambda key, state: sampler(state.particles).step(key, state)[0])

    def sample(seed):
        key = jax.random.key(seed)
        particles = jax.random.logistic(key, (PARTICLES, 3))
        state, stages = sampler(particles).init(particles), 0
        while state.tempering_param < 1:
            state, stages = advance(jax.random.fold_in(key, stages), state), stages + 1
        means = [np.average(x, weights=state.weights) for x in density.values(state.particles).values()]
        # The fewest runs that it could be done in: one for each particle, and one for each move.
        return means, PARTICLES * (1 + moves * stages)

    return sample


def main():
    with tempfile.TemporaryDirectory() as folder:
        model, data = Ridge(), toy_data(Path(folder))
    density = hivjax.log_density(model, data)
    grid = {name: model.space[name].quantile((np.arange(200) + 0.5) / 200) for name in density.names}
    mean, deviation = exact_moments(data, grid)

    def ours(seed):
        result = hivjax.posterior(model, data, draws=PARTICLES, seed=seed)
        return [float(result["posterior"][name].mean()) for name in grid], result.attrs["runs"]

    samplers = {"hivjax": ours} | {
        f"BlackJAX, {moves} moves a stage": smc(density, moves) for moves in (2, 20)
    }
    for name, sample in samplers.items():
        means, runs = zip(*map(sample, range(SEEDS)), strict=True)
        error = np.sqrt(np.mean(((np.array(means) - mean) / deviation) ** 2))
        print(f"{name}: {np.mean(runs):,.0f} runs; means are off by {error:.3f} posterior deviations (RMS)")


if __name__ == "__main__":
    main()
