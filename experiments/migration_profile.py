"""Does ART's effect on prevalence rest on a rate that the data cannot see?

For each rate of moving from mid to high activity, everything else is fitted again, from the best sets of a sweep
at that rate. Usage: python experiments/migration_profile.py FOLDER. Finished sweeps and fits in it are reused.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import hivjax

FIGURES = Path(__file__).parents[1] / "docs/figures"
RATES = (0.0, 0.005, 0.01, 0.02, 0.035, 0.05)
SAMPLES = 16_384
# Half the 95% point of chi-square on one degree of freedom: fits closer than this cannot be told apart.
AS_GOOD = 1.92
# Scenario 1 of Shafer et al. 2014, at an ART rate of 1 a year.
ART = {"art": {"art_rate": 1.0, "set": {"art_first_stage": 3, "art_transmission": 0.005}}}

folder = Path(sys.argv[1])
paper = hivjax.load_model(config="shafer-2014")
free = [name for name in paper.space.swept if not paper.space[name].whole and name != "mid_to_high_rate"]
figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, sharey="row", layout="constrained")
for (above, below), cohort in zip(axes.T, ("masaka", "rakai"), strict=True):
    data, starts = hivjax.read_observations(cohort), []
    for rate in RATES:
        held = hivjax.load_model(paper, fixed={"mid_to_high_rate": rate})
        best = hivjax.sweep(held, data, samples=SAMPLES, out=folder / cohort / f"{rate:g}")
        starts.append(best[list(paper.space)].drop_vars("member"))
    sets = xr.concat(starts, "member")
    options = {"start_from": sets, "starts": sets.sizes["member"], "out": folder / cohort, "reuse": True}
    fits = hivjax.fit(paper, data, free=free, **options)
    effect = hivjax.scenarios(paper, fits, ART)["percent_change"].sel(case="art", time=2025).values
    rates, loss = fits["mid_to_high_rate"].values, fits["neg_log_likelihood"].values
    loss = loss - loss.min()

    print(f"\n{cohort}\n rate  fits  lowest loss  change in prevalence, %: mean (range)  rises in")
    means, lowest = [], []
    for rate in RATES:
        own = rates == rate
        good = effect[own & (loss < loss[own].min() + AS_GOOD)]
        means.append(good.mean())
        lowest.append(loss[own].min())
        span = f"{good.mean():.1f} ({good.min():.1f} to {good.max():.1f})"
        print(f"{rate:5g}{len(good):6d}{lowest[-1]:13.2f}  {span:<39}{(good > 0).sum()}")
        dots = above.plot(np.full(len(good), rate), good, "o", color="#56B4E9", ms=4)
    line = above.plot(RATES, means, color="#0072B2", lw=2)
    above.axhline(0, color="0.5", lw=0.8)
    above.set_title(cohort)
    below.plot(RATES, lowest, "o-", color="#222222", ms=4)
    limit = below.axhline(AS_GOOD, color="#D55E00", ls="--", lw=1)
    below.set_xlabel("Rate of moving from mid to high activity (a year)")
axes[0, 0].set_ylabel("ART's effect on prevalence\nin 2025 (% change)")
axes[1, 0].set_ylabel("Best fit's negative log-likelihood,\nabove the lowest")
names = ["one refitted set", "their mean", "95% limit: below it, the data allow the rate"]
figure.legend([*dots, *line, limit], names, loc="outside lower center", ncols=3, frameon=False)
figure.savefig(FIGURES / "migration_profile.png", dpi=90)
