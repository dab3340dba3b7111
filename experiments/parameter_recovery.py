"""Do the posterior's intervals hold the truth as often as they claim, under the noise of a real survey?

Each replicate draws all 27 parameters from the prior, and binomial counts with the years and sample sizes of the
Rakai cohort's first five rounds. The model is then exactly right, so coverage should be nominal. Only replicates
whose *data* show an epidemic are kept, which leaves that so.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import hivjax

FIGURE = Path(__file__).parents[1] / "docs/figures/parameter_recovery.png"
LEVELS = (0.5, 0.9)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--replicates", type=int, default=24)
count = parser.parse_args().replicates

rng, model = np.random.default_rng(0), hivjax.load_model()
names = model.space.swept
survey = hivjax.read_observations("rakai")
survey = survey.isel(observation=survey.year.values < 2005)
truths = {name: model.space[name].quantile(rng.random(10 * count)) for name in names}
runs = hivjax.simulate(model, truths, times=np.unique(survey.year), quantities=["prevalence"], ages=(15, 49))
expected = runs.prevalence.sel(time=survey.year.values, sex=survey.sex.values).values.diagonal(0, 1, 2)
surveys = rng.binomial(survey.n.astype(int), expected) / survey.n.values

# The share of the draws that lie below the truth, which should be uniform. Whole numbers' ties are split at random.
ranks, sizes = [], []
for at in np.flatnonzero(surveys.mean(1) > 0.02)[:count]:
    noisy = survey.assign(observed=survey.observed.copy(data=surveys[at]))
    result = hivjax.posterior(model, noisy, draws=400, seed=at)
    draws = {name: result["posterior"][name].values for name in names}
    ranks.append(
        [(x < truths[n][at]).mean() + rng.random() * (x == truths[n][at]).mean() for n, x in draws.items()]
    )
    sizes.append(result.attrs["effective_sample_size"])
ranks = np.array(ranks)
print(f"{len(ranks)} replicates; effective sample sizes {min(sizes):.0f} to {max(sizes):.0f}")

figure, axes = plt.subplots(1, 2, figsize=(9, 6.5), sharey=True, layout="constrained")
for panel, level in zip(axes, LEVELS, strict=True):
    held = (np.abs(ranks - 0.5) < level / 2).sum(0)
    low, high = stats.binom.interval(0.95, len(ranks), level)
    outside = [name for name, x in zip(names, held, strict=True) if not low <= x <= high]
    print(
        f"{level:.0%} intervals: {held.sum()} of {ranks.size} hold the truth; by parameter {held.min()} to {held.max()}"
    )
    print(f"  outside {low:.0f} to {high:.0f}, where 95% should lie: {outside}")
    panel.axvspan(low - 0.5, high + 0.5, color="0.9", label="where 95% should lie")
    panel.plot(held, range(len(names)), "o", color="#0072B2")
    panel.set(title=f"{level:.0%} intervals", xlabel=f"Replicates, of {len(ranks)}, that hold the truth")
    panel.set_xlim(0, len(ranks) + 1)
axes[0].set_yticks(range(len(names)), names)
axes[0].invert_yaxis()
axes[1].legend(frameon=False, loc="lower left")
figure.savefig(FIGURE, dpi=80)
