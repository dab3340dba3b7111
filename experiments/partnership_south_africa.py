"""Fit the partnership model to South Africa's surveys by gradient, and ask what ending concurrency would do.

The folder holds the model's input tables, and the antenatal (1997-2005) and household (2005, 2008) surveys as
calibration_antenatal.csv and calibration_hsrc.csv. Both are published at github.com/leighjohnson/STI-HIV-Model.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit, logit

import hivjax

FIGURE = Path(__file__).parents[1] / "docs/figures/partnership_south_africa.png"
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
ENDS = 2010

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("--out", type=Path, default=Path("results/south-africa"), help="where to keep the fit")
options = parser.parse_args()
folder = options.folder

model = hivjax.load_model("partnership", inputs=folder)
data = hivjax.read_observations([folder / "calibration_antenatal.csv", folder / "calibration_hsrc.csv"])
# The starts are drawn from the priors, and owe nothing to the author's posterior.
fitted = hivjax.fit(model, data, starts=8, iterations=100, out=options.out, reuse=True)
print("Log-likelihood of each start:", np.round(-fitted.neg_log_likelihood.values, 2))
print("The author's first posterior draw: 6.83 (21.94 antenatal, -15.12 household)")
print(fitted.attrs["findings"], fitted.attrs["moved"], sep="\n")

best = fitted.isel(member=0)
# The best fit, and the author's draw, which is the model's default; each without and with the change.
sets = {name: np.repeat([float(best[name]), value], 2) for name, value in model.space.defaults.items()}
sets["concurrency_end_year"] = np.array([np.inf, ENDS] * 2)
quantities = ["prevalence", "incidence", "attribution", "cumulative_infections"]
runs = hivjax.simulate(model, sets, quantities=quantities).sel(sex="both")
since = runs.cumulative_infections.sel(time=2025) - runs.cumulative_infections.sel(time=ENDS)
for member, name in ((0, "The best fit"), (2, "The author's draw")):
    print(f"\n{name}: percent of new infections")
    print(
        (100 * runs.attribution.sel(member=member, time=[1990, 2000, 2010]))
        .to_pandas()
        .to_string(float_format="%.1f")
    )
    print(
        f"Ending concurrency in {ENDS} averts {float(1 - since[member + 1] / since[member]):.1%} of infections to 2025."
    )

figure, axes = plt.subplots(2, 3, figsize=(12, 6.5), layout="constrained")
rows = best[["observed", "predicted", "n"]].to_dataframe()
rows["margin"] = 1.96 * np.sqrt(rows.observed * (1 - rows.observed) / rows.n)
antenatal = rows.survey == "antenatal"
bias = (logit(rows.observed) - logit(rows.predicted))[antenatal].mean()
rows["predicted"] = expit(logit(rows.predicted) + bias * antenatal)


def compare(panel, table, along, by, label):
    for colour, (value, own) in zip(COLOURS, table.groupby(by), strict=False):
        panel.errorbar(own[along], 100 * own.observed, 100 * own.margin, fmt="o", ms=3, lw=0.8, color=colour)
        panel.plot(own[along], 100 * own.predicted, color=colour, label=label(value))
    panel.set(ylabel="Prevalence (%)", ylim=(0, 50))
    panel.legend(frameon=False, fontsize=8, ncols=3, loc="upper left")


for panel, (year, table) in zip(axes[0], rows[rows.survey == "household"].groupby("year"), strict=False):
    compare(panel, table.assign(age=table.age_min + 2.5), "age", "sex", str)
    panel.set(title=f"Households, {year:g} (95% intervals)", xlabel="Age")
compare(axes[0, 2], rows[antenatal], "year", "age_min", lambda age: f"{age:g}-{age + 4:g}")
axes[0, 2].set(title=f"Antenatal, with a bias of {bias:.2f} logits", xlabel="Year")

shares = 100 * runs.attribution.sel(member=0).transpose("source", "time")
axes[1, 0].stackplot(runs.time, shares, labels=runs.source.values, colors=COLOURS, alpha=0.7)
axes[1, 0].set(xlabel="Year", ylabel="Share of new infections (%)", xlim=(1985, 2025), ylim=(0, 100))
axes[1, 0].legend(loc="lower right")
for panel, quantity, units in zip(axes[1, 1:], ("incidence", "prevalence"), ("% a year", "%"), strict=True):
    for member, (label, line) in enumerate((("as fitted", "-"), (f"no new concurrency from {ENDS}", "--"))):
        panel.plot(runs.time, 100 * runs[quantity][member], line, color=COLOURS[member], label=label)
    panel.set(xlabel="Year", ylabel=f"{quantity.capitalize()} at 15-49 ({units})")
axes[1, 1].legend(frameon=False, fontsize=9, loc="lower right")
figure.savefig(FIGURE, dpi=80)
