"""Fit the activity model to prevalence by sex and five-year age band in Rakai's rounds before 2005.

The counts are those of Monod et al. 2023 (CC BY 4.0), published at
github.com/MLGlobalHealth/phyloSI-RakaiAgeGender. Give them, summed over the inland communities, as a table of
year, sex, age_min, age_max, prevalence and n.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import hivjax

FIGURE = Path(__file__).parents[1] / "docs/figures/rakai_by_age.png"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("table", type=Path)
data = hivjax.read_observations(parser.parse_args().table)
data = data.isel(observation=data.year.values < 2005)

# Whole numbers have no gradient, so the starts spread over them.
debut, gap = np.meshgrid([11, 13, 14, 15], [2, 4, 6, 7])
result = hivjax.fit(
    "activity",
    data,
    free="all",
    start_from={"debut_age": debut.ravel(), "age_gap": gap.ravel()},
    iterations=1000,
)
best = result.isel(member=0)
rows = best[["observed", "predicted", "n"]].to_dataframe()
rows["margin"] = 1.96 * np.sqrt(rows.observed * (1 - rows.observed) / rows.n)
error = rows.predicted - rows.observed
print(
    f"{len(rows)} rows, {len(result.attrs['free'].split())} free parameters, chi-square {float(best.chi_square):.0f}"
)
print(f"debut_age {float(best.debut_age):g}, age_gap {float(best.age_gap):g}")
print(f"RMS error {100 * np.sqrt((error**2).mean()):.1f} points")
print(f"{(error.abs() <= rows.margin).sum()} predictions lie within the data's 95% interval")
print("Mean of model minus data, in points:")
print((100 * error).groupby([rows.sex, rows.age_min]).mean().unstack().round(1))
print(result.attrs["findings"], result.attrs["moved"], sep="\n")

figure, axes = plt.subplots(1, rows.year.nunique(), figsize=(13, 3.6), sharey=True, layout="constrained")
for panel, (year, survey) in zip(axes, rows.groupby("year"), strict=True):
    for sex, colour, marker in (("female", "#D55E00", "o"), ("male", "#0072B2", "s")):
        own = survey[survey.sex == sex].sort_values("age_min")
        ages = (own.age_min + own.age_max + 1) / 2
        panel.errorbar(
            ages,
            100 * own.observed,
            100 * own.margin,
            fmt=marker,
            color=colour,
            markersize=4,
            label=f"{sex}, data with 95% interval",
        )
        panel.plot(ages, 100 * own.predicted, color=colour, label=f"{sex}, best fit")
    panel.set(title=f"{year:.1f}", xlabel="Age (years)")
axes[0].set(ylabel="HIV prevalence (%)", ylim=0)
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
figure.savefig(FIGURE, dpi=80)
