"""Time the activity model on this machine, CPU or GPU. Run as `python -m benchmarks`, with nothing else running.

Writes benchmarks.md and benchmarks.png. Needs the `bench` extra.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks import sweep
from benchmarks.common import ACCURACY, CORES

TABLES = {
    table.__name__: table
    for table in (sweep.peers, sweep.steps, sweep.batches, sweep.gradient, sweep.command)
}
BLUE, GREY, ORANGE = "#0072B2", "#999999", "#D55E00"


def cell(value):
    if isinstance(value, str):
        return value
    return (
        f"{value:,.0f}" if value >= 100 else np.format_float_positional(value, 3, fractional=False, trim="-")
    )


def markdown(table):
    rows = [
        table.columns,
        ["---"] * table.shape[1],
        *([cell(x) for x in row] for row in table.to_numpy(object)),
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def plot(tables):
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    peers, steps, batches = figure.subplots(1, 3)
    table = tables["peers"].sort_values("runs a second")
    bars = peers.barh(
        table["method"], table["runs a second"], color=np.where(table["method"] == "hivjax", BLUE, GREY)
    )
    peers.bar_label(bars, [cell(rate) for rate in table["runs a second"]], padding=3)
    peers.set(
        xscale="log",
        xlabel="runs a second",
        title="At matched accuracy",
        xlim=(1, 6 * table["runs a second"].max()),
    )

    table = tables["steps"]
    steps.loglog(1000 / table["runs a second"], table["99%"], "o-", color=BLUE, label="99% of draws")
    steps.loglog(1000 / table["runs a second"], table["median error"], "s-", color=GREY, label="median")
    steps.axhline(ACCURACY, color=ORANGE, linestyle=":", label="screening limit")
    steps.set_xticks(
        1000 / table["runs a second"], [f"{1000 / rate:.2f}" for rate in table["runs a second"]], rotation=90
    )
    steps.set_xticks([], minor=True)
    steps.set(
        xlabel="ms a run, whole machine", ylabel="error in prevalence, points", title="Error against cost"
    )
    steps.legend(frameon=False, loc="lower left")

    table = tables["batches"]
    batches.plot(table["batch"].astype(str), table["runs a second"], "o-", color=BLUE)
    batches.set(xlabel="members in a batch", ylabel="runs a second", title="Batch size")
    batches.set_ylim(0, 1.1 * table["runs a second"].max())
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--samples", type=int, default=750_000, help="draws in the largest sweep")
    parser.add_argument(
        "--yardstick", help="a script that prints this machine's speed unit, in runs a second"
    )
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    text = [f"jax {jax.__version__} on {jax.device_count()} × {jax.devices()[0].device_kind}, {CORES} cores"]
    tables = {}
    for name in options.only:
        tables[name] = pd.DataFrame(TABLES[name](options))
        text.append(f"{TABLES[name].__doc__}\n\n{markdown(tables[name])}")
        print(text[-1], end="\n\n", flush=True)
        (options.out / "benchmarks.md").write_text("\n\n".join(text) + "\n")
    if {"peers", "steps", "batches"} <= tables.keys():
        plot(tables).savefig(options.out / "benchmarks.png", dpi=110)


if __name__ == "__main__":
    main()
