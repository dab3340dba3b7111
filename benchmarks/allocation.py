"""`allocate`'s search against adaptive stochastic descent, the optimiser of Optima HIV (Kerr et al. 2015).

Run as `python -m benchmarks.allocation POSTERIOR.csv`, with draws for the built-in `eswatini`. Both minimise the same
mean outcome from the same split, on the same compiled model; the descent takes no gradients, and pays for none. It is
`sciris.asd` at its defaults, kept to the budget by rescaling as Optima does. Compiling is timed apart.
"""

import argparse
import contextlib
import time

import numpy as np
import pandas as pd
import sciris

import hivjax
from hivjax.analysis.allocation import budget_of, limits_of, search_step, sizes_of
from hivjax.analysis.impact import Discounting
from hivjax.analysis.outlook import Outlook
from hivjax.analysis.splitting import best_split
from hivjax.ensemble.members import members_of
from hivjax.models.registry import family_of

WITHIN = 0.001


class Stop(Exception):
    pass


def timed(objective, history, enough=-np.inf, patience=np.inf):
    """`objective`, which also notes the seconds so far and the outcome of each call."""
    began = time.perf_counter()

    def call(split):
        outcome, gradient = objective(split)
        history.append((time.perf_counter() - began, outcome))
        if outcome <= enough or history[-1][0] > patience:
            raise Stop
        return outcome, gradient

    return call


def reached(history, goal):
    """The calls and seconds that it took to reach `goal`."""
    at = next((at for at, (_, outcome) in enumerate(history) if outcome <= goal), None)
    return (
        f"not in {len(history)} calls, {history[-1][0]:.1f} s"
        if at is None
        else f"{at + 1} calls, {history[at][0]:.2f} s"
    )


def race(model, sets, changes, seeds, patience):
    (plan, impact), prices = budget_of(model, {"changes": changes}), family_of(model).prices(model)
    outlook = Outlook(model, sets, plan, Discounting(impact.discount_rate, plan.start), model.step)
    limits, shape = limits_of(outlook, prices), (len(changes) + 1, len(outlook.names))
    start, step = limits.nearest(np.ones(shape)), search_step(model)
    with outlook.objective(step) as slopes, outlook.objective(step, gradient=False) as values:
        for name, objective in (("with gradients", slopes), ("without", values)):
            timed(objective, history := [])(start)
            print(
                f"{start.size} amounts, {name}: the first call, which compiles, takes {history[0][0]:.0f} s"
            )
        best = best_split(timed(slopes, history := []), start, limits, sizes_of(outlook, prices)).outcome
        gain = history[0][1] - best
        print(
            f"The best is {best:,.0f}, {gain / best:.2%} below the start. A call is {len(outlook.members)} runs."
        )
        goals = {"0.1% of the best outcome": best * (1 + WITHIN), "1% of the gain": best + 0.01 * gain}
        histories = {"gradient": history}
        for seed in range(seeds):
            call = timed(values, histories.setdefault(f"descent {seed}", []), min(goals.values()), patience)
            with contextlib.suppress(Stop):
                sciris.asd(
                    lambda x, call=call: call(limits.nearest(x.reshape(shape)))[0],
                    start.ravel(),
                    xmin=np.zeros(start.size),
                    maxiters=10**6,
                    stalliters=10**6,
                    randseed=seed,
                    verbose=0,
                    die=True,
                )
    for name, history in histories.items():
        print(
            f"  {name}: "
            + "; ".join(f"within {what}, {reached(history, goal)}" for what, goal in goals.items()),
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posterior")
    parser.add_argument("--draws", type=int, default=64)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument(
        "--patience", type=float, default=60, help="seconds after which a descent is given up"
    )
    given, model = parser.parse_args(), hivjax.load_model(config="eswatini")
    draws = pd.read_csv(given.posterior)
    sets = members_of(model, draws.iloc[np.linspace(0, len(draws) - 1, given.draws).astype(int)])
    for changes in ([], [2029, 2032, 2035, 2038]):
        race(model, sets, changes, given.seeds, given.patience)


if __name__ == "__main__":
    main()
