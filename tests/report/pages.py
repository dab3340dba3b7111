"""Reading a report, and small results to make one from."""

import base64
import io
from functools import cache
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import xarray as xr

import hivjax
from hivjax.results.netcdf import labelled, provenance
from tests.analysis.shared_runs import AWKWARD
from tests.toy import Logistic, logistic

PLACEHOLDERS = "These unit costs are placeholders: art (US$ 180)."
MONEY = {"daly_value": 500.0, "discount_rate": 0.03, "costing": PLACEHOLDERS}
BANDS = [(15, 19), (20, 24), (25, 29), (30, 34)]


class Page(HTMLParser):
    """`numbers` has each figure's CSV file, by the figure's name."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.numbers = [], "", {}
        self.feed(path.read_text(encoding="utf-8").partition("</head>")[2])

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, found := dict(attributes)))
        if "download" in found:
            text = base64.b64decode(found["href"].partition(",")[2])
            self.numbers[found["download"].removesuffix(".csv")] = pd.read_csv(io.BytesIO(text))

    def handle_data(self, data):
        self.text += data

    def each(self, name, attribute):
        return [found[attribute] for tag, found in self.tags if tag == name]


def surveys_by_age(folder):
    """A sweep of Kenya's surveys of 1995, 2000 and 2005. Each has `BANDS` and their total, and the last is held out."""
    rows = [
        f"{country},{year},both,{low},{high},{logistic(year) + low / 1e4:.6f},{40 * high}"
        for country in ("Kenya", "Malawi")
        for year in (1995, 2000, 2005)
        for low, high in [*BANDS, (15, 34)]
    ]
    (path := folder / "surveys.csv").write_text(
        "\n".join(["country,year,sex,age_min,age_max,prevalence,n", *rows])
    )
    data = hivjax.read_observations(path, country="Kenya")
    return hivjax.sweep(Logistic(), data, samples=1024, fit_before=2003, out=folder)


@cache
def costed(count=50):
    """Five scenarios. Each costs US$ 1,000,000, and the first averts from 100 DALYs up, by 100 with each set."""
    changes = {
        name: {"set": {"peak": 0.1 + at / 100}} for at, name in enumerate(["_low", AWKWARD, "乙", "d", "e"])
    }
    result = hivjax.scenarios(Logistic(), {"peak": np.linspace(0.09, 0.3, count)}, changes)
    ones = xr.ones_like(result["percent_change"]).assign_attrs(units="US$")
    dalys = ones * 100 * (result["member"] + 1) * xr.where(result["case"] == "_low", 1, 0.01)
    money = {"cost": 1e6 * ones, "dalys_averted": dalys, "net_benefit": 500 * dalys - 1e6}
    money |= {f"cost_per_{what}_averted": 1e6 / dalys for what in ("infection", "daly")}
    return result.assign({name: x.assign_attrs(units="US$") for name, x in money.items()}).assign_attrs(MONEY)


def allocation(count=50):
    """A budget of US$ 2,000,000 for two programmes, whose best split averts from 1,000 to 3,000 DALYs."""
    averted, own = np.outer([0.5, 1, 1.2], np.linspace(1000, 3000, count)), ("period", "programme")
    variables = {
        "spend": (own, [[1.2e6, 8e5]]),
        "coverage": (own, [[0.8, 0.4]]),
        "marginal_return": labelled(own, [[900.0, 900.0]], "DALYs averted by US$ 1,000,000 more a year"),
        "at_limit": (own, [["", ""]]),
        "today_spend": ("programme", [1.2e6, 1e5]),
        "today_coverage": ("programme", [0.8, 0.1]),
        "eligible": ("programme", [1e4, 2e4]),
        "today_outcome": ("member", np.full(count, 1e4)),
        "scaled_outcome": ("member", np.full(count, 8e3)),
        "outcome": (("budget", "member"), 1e4 - averted),
        "cost": ("budget", [2e5, 7e5, 1.2e6]),
        **{f"{x}_averted": (("budget", "member"), averted) for x in ("dalys", "infections", "hiv_deaths")},
        "start_spend": (("start", *own), [[[1.2e6, 8e5]]]),
        "own_spend": (("alone", *own), [[[1.1e6, 9e5]], [[1.4e6, 6e5]]][:count]),
        "regret": ("alone", [10.0, 20.0][:count]),
    }
    labels = {
        "programme": ["art", AWKWARD],
        "period": [2026.0],
        "budget": [1.5e6, 2e6, 2.5e6],
        "member": range(count),
    }
    about = {
        "total": 2e6,
        "begins": 2026.0,
        "until": 2040.0,
        "minimise": "DALYs",
        "findings": "",
        "sets": "sets.csv",
    }
    return xr.Dataset(variables, labels, provenance(Logistic(), 0.1) | MONEY | about)
