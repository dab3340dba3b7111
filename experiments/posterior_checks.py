"""Two checks of the posterior over all 27 parameters, on every parameter and on ART's effect.

On masaka it is compared with a 750,000-run sweep weighted by likelihood, which shares nothing with the sampler. On
rakai, where a sweep has too few good runs for that, two seeds from different fits are compared with each other.
Usage: python experiments/posterior_checks.py FOLDER. A finished sweep in FOLDER/masaka is reused.
"""

import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

import hivjax

FIGURE = Path(__file__).parents[1] / "docs/figures/posterior_checks.png"
# Scenario 1 of Shafer et al. 2014, at an ART rate of 1 a year.
ART = {"art": {"art_rate": 1.0, "set": {"art_first_stage": 3, "art_transmission": 0.005}}}
EFFECT = "ART's effect"

folder, model = Path(sys.argv[1]), hivjax.load_model()
names = list(model.space.swept)


def with_effect(sets):
    result = hivjax.scenarios(model, dict(sets.items()), ART)
    return sets.assign(**{EFFECT: result["percent_change"].sel(case="art", time=2025).values})


def sampled(data, **options):
    began = time.perf_counter()
    result = hivjax.posterior(model, data, **options)
    print(f"{data}: {result.attrs['runs']:,} runs in {time.perf_counter() - began:.0f} s", flush=True)
    draws = result["posterior"].to_dataset().isel(chain=0).to_dataframe()[names]
    return with_effect(draws), result.attrs["effective_sample_size"]


def weighted_sweep():
    hivjax.sweep(model, "masaka", samples=750_000, seed=1, out=folder / "masaka")
    runs = xr.load_dataset(folder / "masaka/sweep.nc")
    weights = softmax(-runs["neg_log_likelihood"].fillna(np.inf).values)
    rows = np.searchsorted(weights.cumsum(), (np.arange(3000) + 0.5) / 3000)
    sets = pd.DataFrame({name: runs[name].values[rows].astype(float) for name in names})
    return with_effect(sets), 1 / (weights**2).sum()


def from_a_fit(seed):
    return sampled("rakai", seed=seed, start_from=hivjax.fit(model, "rakai", free="all", starts=8, seed=seed))


pairs = {
    "masaka": {"posterior": sampled("masaka"), "weighted sweep": weighted_sweep()},
    "rakai": {"seed 1": from_a_fit(1), "seed 2": from_a_fit(2)},
}
figure, axes = plt.subplots(1, 2, figsize=(10, 7.5), sharey=True, layout="constrained")
for panel, (cohort, pair) in zip(axes, pairs.items(), strict=True):
    (one, size), (other, other_size) = pair.values()
    gaps = (one.mean() - other.mean()) / other.std()
    chance = np.sqrt(1 / size + 1 / other_size)
    print(
        f"\n{cohort}: effective sizes {size:.0f} and {other_size:.0f}, so means differ by {chance:.3f} SD by chance"
    )
    print(
        f"  they do by {np.sqrt((gaps**2).mean()):.3f} SD (RMS), up to {gaps.abs().max():.3f}, {gaps.abs().idxmax()}"
    )
    print("  ratios of SDs: {:.2f} to {:.2f}".format(*(one.std() / other.std()).agg(["min", "max"])))
    ends = pd.DataFrame({name: model.space[name].range for name in names} | {EFFECT: (-60, 60)})
    for shift, colour, (label, (sets, _)) in zip(
        (-0.17, 0.17), ("#0072B2", "#E69F00"), pair.items(), strict=True
    ):
        print(
            "  {}: ART's effect {:.1f}% ({:.1f} to {:.1f})".format(
                label, *sets[EFFECT].quantile([0.5, 0.025, 0.975])
            )
        )
        low, middle, high = ((sets.quantile([0.1, 0.5, 0.9]) - ends.iloc[0]) / np.ptp(ends, axis=0)).values
        rows = np.arange(len(middle)) + shift
        panel.errorbar(
            middle, rows, xerr=[middle - low, high - middle], fmt="o", ms=3, color=colour, label=label
        )
    panel.set(title=cohort, xlabel="Place in the range: median and central 80%", xlim=(-0.02, 1.02))
    panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=2, frameon=False)
axes[0].set_yticks(range(len(names) + 1), [*names, f"{EFFECT} (−60% to +60%)"])
axes[0].set_ylim(len(names) + 0.6, -0.6)
figure.savefig(FIGURE, dpi=80)
