"""`hivjax parameters`."""

import math

import hivjax
from hivjax.cli import options
from hivjax.cli.printing import print_table


def parameters(
    shared: options.ModelOptions,
) -> None:
    """Print a model's parameters, with their ranges, defaults and meanings."""
    chosen = shared.load()
    rows = []
    for name, p in hivjax.parameters(chosen).to_dataframe().iterrows():
        span = "" if math.isnan(p["low"]) else f"{p['low']:g} to {p['high']:g}"
        notes = [p["units"]] * (p["units"] != "1") + ["whole number"] * p["whole"]
        notes += [f"prior {p['prior']}"] * (p["prior"] != "uniform")
        meaning = p["meaning"] + (f" [{'; '.join(notes)}]" if notes else "")
        rows.append([name, span if p["swept"] or not span else f"({span})", f"{p['default']:g}", meaning])
    print_table(["name", "range", "default", "meaning"], rows, left=(0, 1, 3))
    print("\nA range in brackets is not swept; it applies when the parameter is named in --free.")
