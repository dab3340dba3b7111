"""Forecasts of later surveys by sex and age, in six places, beside two forecasts that need no model.

Every place has the priors of the built-in `eswatini` setting, and the same procedure: sample the posterior on the
prevalence before a year, given the programmes' real coverage, and score the surveys from that year on.

FOLDER has a folder for each country, with prevalence.csv (DHS, PHIA and HSRC surveys), art_coverage.csv (UNAIDS),
circumcision.csv (the same surveys) and population.csv (UN World Population Prospects 2019). RAKAI is a table of
prevalence by sex and age from the counts of Monod et al. 2023. Finished posteriors in OUT are reused.
"""

import argparse
import json
import re
from pathlib import Path

import matplotlib.pyplot as plt

import hivjax
from hivjax.analysis.forecasts import held_out_rows, scores
from hivjax.models.registry import settings

FIGURE = Path(__file__).parents[1] / "docs/figures/forecasts.png"
FIT_BEFORE = {
    "eswatini": 2014,
    "south-africa": 2014,
    "malawi": 2012,
    "zimbabwe": 2013,
    "zambia": 2015,
    "rakai": 2012,
}
SHARED = "# From here on, the setting is the same"


def model_of(place, folder, rakai, out, more="", art=True):
    """The place's data and programmes, with the part of the built-in settings that all places share."""
    before, _, shared = settings()["rakai"].read_text(encoding="utf-8").partition(SHARED)
    if place == "rakai":
        own = f"data = {json.dumps(str(rakai.resolve()))}\n"
        own += before[before.index("[programmes.art]") : before.index("# Lenacapavir")]
    else:
        file = {path.stem: json.dumps(str(path.resolve())) for path in (folder / place).glob("*.csv")}
        own = f"""data = {file["prevalence"]}
            # UNAIDS gives coverage at the end of each year.
            programmes.art = {{ coverage = {file["art_coverage"]}, delay = 1 }}
            programmes.circumcision.coverage = {file["circumcision"]}
            [population.table]
            file = {file["population"]}
            """
    if not art:
        own, shared = (
            re.sub(r"(?m)^ *(programmes\.art|art_infectiousness) = .*", "", x) for x in (own, shared)
        )
    (out / place).mkdir(parents=True, exist_ok=True)
    (config := out / place / "setting.toml").write_text(own + more + SHARED + shared, encoding="utf-8")
    return hivjax.load_model(config=config)


def posterior_of(place, folder, rakai, out, fit_before=None):
    model, year = model_of(place, folder, rakai, out), fit_before or FIT_BEFORE[place]
    result = hivjax.posterior(model, fit_before=year, draws=1000, out=out / place / str(year), reuse=True)
    return result["assessment"].to_dataset().assign_attrs(result.attrs)


def arguments(description):
    parser = argparse.ArgumentParser(description=description)
    for name in ("folder", "rakai", "out"):
        parser.add_argument(name, type=Path, metavar=name.upper())
    return vars(parser.parse_args())


def main():
    paths, inside, count = arguments(__doc__), 0, 0
    figure, axes = plt.subplots(2, 3, figsize=(11, 6.5), layout="constrained")
    for panel, place in zip(axes.flat, FIT_BEFORE, strict=True):
        result = posterior_of(place, **paths)
        (score,), rows = scores(result), held_out_rows(result)
        inside, count = inside + score.inside, count + score.rows
        print(
            "{}: model {:.1f}, carried forward {:.1f}, aged {:.1f}".format(
                place, *(100 * x for x in score.errors.values())
            ),
            f"; bias {100 * (rows.model - rows.observed).mean():.1f}; {score.inside} of {score.rows} in the interval",
            f"; model error {result['model_error'].median():.2f}",
            f"; effective size {result.attrs['effective_sample_size']:.0f}",
            result.attrs["findings"],
            flush=True,
        )
        last = rows[rows.year == rows.year.max()].assign(age=lambda x: (x.age_min + x.age_max + 1) / 2)
        for (sex, own), colour in zip(
            last.sort_values("age").groupby("sex"), ("#D55E00", "#0072B2"), strict=True
        ):
            panel.plot(
                own.age, 100 * own.observed, "o", color=colour, mfc="w", label=f"{sex}: held-out survey"
            )
            panel.plot(own.age, 100 * own.model, color=colour, label=f"{sex}: forecast")
            panel.plot(own.age, 100 * own.carried, ":", color=colour, label=f"{sex}: last fitted survey")
        panel.set(
            title=f"{place.replace('-', ' ').title()}, {int(last.year.iloc[0])}",
            xlabel="Age",
            ylabel="Prevalence (%)",
            ylim=0,
        )
    print(f"{inside} of {count} rows ({inside / count:.0%}) lie in the 90% forecast interval.")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(FIGURE, dpi=80)


if __name__ == "__main__":
    main()
