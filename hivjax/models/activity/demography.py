"""Life tables, age groups and the growth rate of a stable population."""

from collections.abc import Callable, Mapping

import numpy as np
from jaxtyping import Float

from hivjax.core.errors import InputError

# Inputs by age are held for every single year below this, whatever the model's age groups.
OLDEST = 120

# Logits of the general standard life table of Brass 1971.
_STANDARD_AGES = np.array([1, 2, 3, 4, 5, *range(10, 100, 5)])
_STANDARD_LOGITS = np.array(
    [
        *(-0.8670, -0.7153, -0.6553, -0.6218, -0.6016, -0.5498, -0.5131, -0.4551, -0.3829, -0.3150),
        *(-0.2496, -0.1817, -0.1073, -0.0212, 0.0832, 0.2100, 0.3746, 0.5818, 0.8611, 1.2433),
        *(1.7810, 2.5634, 3.7090),
    ]
)
LIFE_EXPECTANCIES = (15.0, 90.0)

ByYear = Float[np.ndarray, " year_of_age"]


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    # Imported here, since a worker gets a setting that is already solved and need not wait for SciPy.
    from scipy.optimize import brentq

    return brentq(function, low, high, xtol=1e-15)


def by_year(bands: Mapping[int, float], before: float = 0.0) -> ByYear:
    """Spread values over single years of age, each holding from its age until the next one given."""
    values = np.full(OLDEST, before, float)
    for age, value in sorted(bands.items()):
        values[age:] = value
    return values


def brass_mortality(life_expectancy: float) -> ByYear:
    """Death rates of the Brass table of slope 1 with this life expectancy. It ends at 95; its last rate holds on."""
    ages = np.array([0, *_STANDARD_AGES])

    def table(level: float) -> tuple[np.ndarray, np.ndarray]:
        survival = np.array([1, *1 / (1 + np.exp(2 * (level + _STANDARD_LOGITS)))])
        return survival, -np.diff(np.log(survival)) / np.diff(ages)

    def years_lived(level: float) -> float:
        survival, hazard = table(level)
        return (-np.diff(survival) / hazard).sum()

    level = _root(lambda level: years_lived(level) - life_expectancy, -4, 3)
    return by_year(dict(zip(ages[:-1].tolist(), table(level)[1], strict=True)))


def overlap(edges: Float[np.ndarray, " edge"]) -> Float[np.ndarray, "age year_of_age"]:
    """How much of each single year of age lies in each age group."""
    years = np.arange(OLDEST)
    return np.maximum(np.minimum(edges[1:, None], years + 1) - np.maximum(edges[:-1, None], years), 0)


def stable_shape(
    growth: float, ageing: Float[np.ndarray, " age"], mortality: Float[np.ndarray, "*sex age"]
) -> Float[np.ndarray, "*sex age"]:
    """The people in each age group of a stable population that has one birth a year."""
    return np.cumprod(ageing / (growth + ageing + mortality), axis=-1) / ageing


def growth_rate(
    ageing: Float[np.ndarray, " age"],
    mortality: Float[np.ndarray, " age"],
    daughters: Float[np.ndarray, " age"],
) -> float:
    """The growth rate of the stable population, from women's death rates and their `daughters` a year (Lotka)."""

    def surplus(growth: float) -> float:
        return (stable_shape(growth, ageing, mortality) * daughters).sum() - 1

    slowest, fastest = max(-0.9 * (ageing + mortality).min(), -0.2), 1.0
    if not surplus(slowest) > 0 > surplus(fastest):
        raise InputError(
            "this fertility and mortality give no stable population; check that both are rates a year."
        )
    return _root(surplus, slowest, fastest)
