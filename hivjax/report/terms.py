"""The terms that a report uses, each to be defined where it first appears."""

import re
from collections.abc import Iterable

# A term, a regular expression that finds it, and what it means.
TERMS = (
    ("Prevalence", r"prevalence", "the share of people who are living with the infection."),
    ("Incidence", r"incidence", "the rate of new infections among people who are not infected."),
    ("Person-year", r"person-year", "one person for one year."),
    ("ART", r"\bART\b", "antiretroviral therapy, the treatment for HIV."),
    (
        "In need of ART",
        r"in need of ART",
        "on it, or eligible for it. The number also falls when people die.",
    ),
    ("PrEP", r"\bPrEP\b", "pre-exposure prophylaxis, medicine that protects people who do not have HIV."),
    ("Coverage", r"coverage", "the share of the people eligible for a programme whom it reaches."),
    ("Baseline", r"baseline", "the projection in which no scenario changes anything."),
    (
        "DALY",
        r"DALY",
        "a disability-adjusted life year: one year of healthy life lost, to early death or to illness.",
    ),
    (
        "Placeholder",
        r"placeholder",
        "a stand-in, to be replaced with the place's own figure before anything is decided.",
    ),
    ("Discounted", r"discounted", "counted for less, the later it comes."),
    ("Net benefit", r"net benefit", "the worth of the DALYs averted, less the extra cost."),
    (
        "Parameter set",
        r"\bsets?\b|parameter",
        "one choice of a value for each of the model's unknowns, its parameters.",
    ),
    (
        "Central 95%",
        r"central 95%",
        "the range of the results of 95 in 100 parameter sets. If it spans zero, even the direction is unsure.",
    ),
    ("95% interval", r"95% interval", "the margin of error of an estimate, given the size of its sample."),
    ("Held out", r"held.out", "kept from the model while it was fitted, to test its forecast."),
    (
        "RMS",
        r"\bRMS\b|root mean square",
        "root mean square, the typical size of an error. Points are percentage points.",
    ),
    ("Chi-square", r"chi.square", "a measure of how far the model is from the data. Lower is closer."),
    (
        "Posterior",
        r"posterior",
        "the parameter sets that are plausible given the data. A draw is one of them.",
    ),
    ("Prior", r"\bpriors?\b", "what was taken to be plausible for a parameter before the data were seen."),
    ("SD", r"\bSD\b", "standard deviation, the typical distance of one set's result from the mean."),
    ("Sweep", r"\bsweep", "many runs of the model, with parameter sets drawn at random."),
    (
        "Gradient fit",
        r"gradient fit",
        "a search that improves a parameter set step by step, from each of some starts.",
    ),
    (
        "Likelihood",
        r"likelihood",
        "how probable the data are under a parameter set. Its negative log is lower for a better fit.",
    ),
    ("Effective sample size", r"effective sample", "how many independent draws the draws are worth."),
    (
        "Sobol index",
        r"Sobol",
        "the share of an output's variance that is due to a parameter: alone (first-order), or in all (total).",
    ),
    ("Elasticity", r"elasticit", "the percent change in an output for a rise of 1% in a parameter."),
)


class Glossary:
    """Gives each definition once. `own` are a model's own terms, laid out as `TERMS` are."""

    def __init__(self, own: Iterable[tuple[str, str, str]] = ()) -> None:
        self._unused = [*TERMS, *own]

    def new_in(self, *texts: str) -> list[tuple[str, str]]:
        """The terms that appear here for the first time, with their meanings, and any that those use in turn."""
        text = "\n".join(texts)
        new = [term for term in self._unused if re.search(term[1], text, re.IGNORECASE)]
        self._unused = [term for term in self._unused if term not in new]
        found = [(name, meaning) for name, _, meaning in new]
        return found and found + self.new_in(*(meaning for _, meaning in found))
