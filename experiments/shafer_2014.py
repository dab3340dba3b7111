"""Shafer et al. 2014 at full size: 750,000 draws, the best sets, and Table 1's scenarios beside the paper's results.

Usage: python experiments/shafer_2014.py FOLDER. A finished sweep in the folder is reused.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import hivjax
from hivjax.models.activity.paper import TABLE_2

FIGURES = Path(__file__).parents[1] / "docs/figures"
# From its text, for women and men in 2025: prevalence in percent, and incidence per 1,000 person-years.
HEADLINES = {
    ("prevalence", 100): {
        "1:0": (10.5, 8.3),
        "1:0.25": (12.0, 9.5),
        "2:0.25": (12.9, 10.2),
        "2:1": (15.5, 12.2),
        "3:1": (11.4, 7.4),
        "5:0": (12.1, 10.2),
        "5:0.125": (17.7, 13.9),
    },
    ("incidence", 1000): {"1:0": (19.3, 14.7), "5:0": (13.7, 8.9), "5:0.125": (15.3, 10.3)},
}
# Percent of new infections from stage 1, stage 2, stages 3-4 and ART, in scenario 5 with partners unchanged.
ATTRIBUTION = {2003: (36.2, 40.3, 23.5, 0.0), 2025: (18.4, 6.6, 1.6, 73.4)}

(folder,) = sys.argv[1:]
model, data = hivjax.load_model(config="shafer-2014"), hivjax.read_observations("masaka")
best = hivjax.sweep(model, data, samples=750_000, out=folder)
ours = hivjax.scenarios(model, best)
# What `hivjax study` sets beside the paper. The paper has no such step.
fitted = hivjax.fit(model, data, start_from=best, starts=best.sizes["member"], iterations=300)
refined = hivjax.scenarios(model, fitted)
for name, sets in (("best", best), ("refined", fitted)):
    print(
        f"{sets.sizes['member']} {name} sets: chi-square {sets.chi_square.min():.2f} to {sets.chi_square.max():.2f}"
    )

figure, axes = plt.subplots(1, 2, figsize=(10, 5), sharex=True, sharey=True, layout="constrained")
inside = np.zeros(2, int)
print("\ncase     year   paper: mean (SD), range        best sets       refined")
for row, (case, published) in enumerate(TABLE_2.items()):
    for panel, year, (mean, sd, low, high) in zip(axes, (2015, 2025), published, strict=True):
        changes = [result.percent_change.sel(case=case, time=year) for result in (ours, refined)]
        inside += [low <= float(change.mean()) <= high for change in changes]
        cells = "".join(f"{change.mean():9.1f} ({change.std(ddof=1):4.1f})" for change in changes)
        print(f"{case:<9}{year}{mean:7.1f} ({sd:4.1f}) {low:6.1f} to {high:5.1f}{cells}")
        own = changes[0]
        panel.plot([low, high], [row - 0.17] * 2, color="#E69F00", lw=3)
        panel.plot([own.min(), own.max()], [row + 0.17] * 2, color="#0072B2", lw=3)
        paper = panel.plot(mean, row - 0.17, "s", color="#E69F00", mec="k")
        here = panel.plot(own.mean(), row + 0.17, "o", color="#0072B2", mec="k")
        panel.set(title=f"{year}: mean and range", xlabel="Change in prevalence, ages 15-54 (%)")
print(f"Means within the paper's range: {inside[0]} of 24 for the best sets, {inside[1]} for the refined.")
for panel in axes:
    panel.axvline(0, color="0.6", lw=0.8, zorder=0)
labels = [
    f"Scenario {number}, " + (f"ART {level}/year" if number < "5" else f"partners +{100 * float(level):g}%")
    for number, level in (case.split(":") for case in TABLE_2)
]
axes[0].set_yticks(range(len(labels)), labels)
axes[0].invert_yaxis()
names = ["Shafer et al. 2014, 11 sets", f"hivjax, {best.sizes['member']} sets"]
figure.legend(paper + here, names, loc="outside lower center", ncols=2, frameon=False)
figure.savefig(FIGURES / "shafer_2014_table2.png", dpi=90)
hivjax.figures.scenario_prevalence(ours).savefig(FIGURES / "shafer_2014_scenarios.png", dpi=90)
hivjax.figures.prevalence_by_sex(ours, best).savefig(FIGURES / "shafer_2014_by_sex.png", dpi=90)
hivjax.figures.scenario_incidence(ours).savefig(FIGURES / "shafer_2014_incidence.png", dpi=90)

for (quantity, scale), cases in HEADLINES.items():
    print(f"\n{quantity} in 2025, women / men: paper, mean of the best sets")
    for case, (women, men) in cases.items():
        found = scale * ours[quantity].sel(case=case, time=2025, sex=["female", "male"]).mean("member").values
        print(f"{case:<9}{women:6.1f} /{men:5.1f}{found[0]:9.1f} /{found[1]:5.1f}")
print("\nattribution to stage 1, stage 2, stages 3-4 and ART: paper, mean of the best sets")
for year, published in ATTRIBUTION.items():
    shares = 100 * ours.attribution.sel(case="5:0", time=year).mean("member").values.astype(float)
    print(year, published, np.add.reduceat(shares, [0, 1, 2, 4]).round(1))
for case in ("1:0.25", "1:1", "3:0.25", "3:1"):
    falls = int((ours.percent_change.sel(case=case, time=2025) < 0).sum())
    print(f"{case}: prevalence in 2025 is below that without ART in {falls} set(s)")
for name in ("mid_to_high_rate", "high_to_mid_rate"):
    print(f"{name}: {best[name].min():.3f} to {best[name].max():.3f}")

# The sets that the paper's method keeps are few, and differ from sweep to sweep. The posterior does not.
posterior = hivjax.posterior(model, data)["assessment"].to_dataset()
change = hivjax.scenarios(model, posterior[list(model.space)].drop_vars("member")).percent_change
means = [
    (change.sel(case=case, time=year).mean(), low, high)
    for case, own in TABLE_2.items()
    for year, (_, _, low, high) in zip((2015, 2025), own, strict=True)
]
late = change.sel(case="1:1", time=2025)
print(
    f"\nPosterior: {sum(bool(low <= mean <= high) for mean, low, high in means)} of 24 means within the paper's range."
)
print(
    "1:1 in 2025: {:.1f} ({:.1f} to {:.1f}); rises in {:.0%}".format(
        late.mean(), *late.quantile([0.025, 0.975]), (late > 0).mean()
    )
)
