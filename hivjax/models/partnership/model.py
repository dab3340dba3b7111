"""The partnership model under the model contract: cycles within years, each a `lax.scan`."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from hivjax._xla.fusion import gradient_stored
from hivjax.core.errors import InputError, option
from hivjax.core.limits import check_limit
from hivjax.core.model import Model, Params, Request, Run, Series, Status
from hivjax.core.risk import risk_of
from hivjax.models.partnership import behaviour, demography, infection, outputs
from hivjax.models.partnership.arrays import by_sex, fresh, ratio
from hivjax.models.partnership.parameters import SPACE
from hivjax.models.partnership.setting import FIRST_YEAR, SINGLE_AGES, Setting, illustrative
from hivjax.models.partnership.start import ageing_shares, start
from hivjax.models.partnership.states import BANDS, FEMALE, MALE, STATES, UNINFECTED, People

ASSUMPTIONS = (
    "Sex is between men and women. Each person is of high or low risk for life, and only those of high risk "
    "have two partners at once or take part in commercial sex.",
    "Partners' HIV status is not tracked: every act meets a fresh draw from the pool of partners.",
    "Fixed values and priors are those of the 2011 refit to South Africa (Johnson et al. 2012).",
    "There is no migration, and other sexually transmitted infections play no part.",
    "HAART starts only in place of AIDS. Infected children are followed to age 14 and never join the adults.",
    "A year means its middle, and incidence is over the twelve months that start then.",
)
ILLUSTRATIVE = "Demography, marriage and partners' ages are illustrative curves that describe no real place."

Infections = Float[Array, "source state age"]


class PartnershipModel(Model):
    """Johnson et al. 2009 in one setting, or in the illustrative one if none is given."""

    name = "partnership"
    space = SPACE
    quantities = outputs.QUANTITIES
    step = 1 / 12
    ages = (float(BANDS[0]), math.inf)
    likelihood = "logit-normal"
    block = 16
    gradient_block = 8

    def __init__(self, setting: Setting | None = None) -> None:
        self.setting = illustrative() if setting is None else setting
        self.assumptions = (ILLUSTRATIVE, *ASSUMPTIONS) if setting is None else ASSUMPTIONS
        self.last_time = float(FIRST_YEAR + len(self.setting.haart_share) - 1)
        self.times = (float(FIRST_YEAR), min(2025.0, self.last_time))

    def inputs(self) -> Any:
        return self.setting._asdict()

    def check_time(self, time: float) -> None:
        super().check_time(time)
        if time != round(time):
            raise InputError(
                f"the partnership model reports whole years, each meaning its middle; "
                f"write {math.floor(time)} for {time:.10g}."
            )

    def check_series(self, series: Series) -> None:
        super().check_series(series)
        output = outputs.OUTPUTS[series.quantity]
        if series.source != "all" and "infections" not in output.part:
            raise InputError(f"{series.quantity} has no source; only infections have one.")
        low, high = series.ages or outputs.ADULTS
        if low not in BANDS or not (high + 1 in BANDS or high >= SINGLE_AGES[-1]):
            raise InputError(
                f"ages {low:g}-{high:g} split one of the partnership model's bands, which are "
                "10-14, 15-19 and so on to 85+."
            )
        if output.whole == "births":
            fertile = BANDS[self.setting.fertility.any(0)]
            if series.sex == "male" or not ((low <= fertile) & (fertile <= high)).any():
                raise InputError("antenatal prevalence is among women of childbearing age, 15-49.")

    def violation(self, params: Params) -> Float[Array, ""]:
        """The sum of the amounts by which the rules are broken.

        The married seek partners no faster than those with one short-term partner, married women no faster
        than married men, and 1985 has enough partnerless women to supply its sex workers.
        """
        return _breach(params, start(params, fresh(self.setting)).shortage)

    def run(self, params: Params, request: Request) -> Run:
        params = self.space.completed(params)
        for time in request.times:
            self.check_time(time)
        setting = fresh(self.setting)
        reported = np.array(request.times, int) - FIRST_YEAR
        needed = outputs.tallies_needed(request.series)
        # Infections are counted over the year ahead, so they take one year more.
        years = int(reported[-1]) + ("infections" in needed)
        cycles = cycles_a_year(request.step)
        check_limit("steps in a run", years * cycles, option("step"))
        by_source = any(series.source != "all" for series in request.series)

        people, children, baseline, shortage = start(params, setting)
        ageing = ageing_shares(setting)

        def in_year(table: np.ndarray, elapsed: Array | int) -> Array:
            return jnp.asarray(table)[jnp.minimum(elapsed, len(table) - 1)]

        def year(state: tuple[People, demography.Children], elapsed: Array) -> tuple[Any, Any]:
            people, children = state
            fertility = in_year(setting.fertility, elapsed)
            counted = outputs.census(people, children, fertility, needed)
            born = demography.births(people, fertility)
            infants = demography.infected_infants(born, in_year(setting.pmtct_offered, elapsed))
            mortality, haart_share = (
                in_year(setting.child_mortality, elapsed),
                in_year(setting.haart_share, elapsed),
            )
            children, turning_10 = demography.raise_children(
                children, born.sum(), infants, mortality, haart_share
            )
            people, infections = _cycles(people, elapsed, baseline, params, setting, cycles, by_source)
            people = demography.age_adults(people, ageing, turning_10)
            return (people, children), (counted, infections, infants.sum())

        (people, children), seen = lax.scan(year, (people, children), jnp.arange(years))
        # The closing population is counted too. No series reads the infections of the year that it opens.
        closing = (outputs.census(people, children, in_year(setting.fertility, years), needed), 0.0, 0.0)
        seen = jax.tree.map(
            lambda past, last: jnp.concatenate([past, jnp.broadcast_to(last, (1, *past.shape[1:]))]),
            seen,
            closing,
        )
        values = outputs.read(request.series, *seen)[reported]

        status = jnp.select(
            [_breach(params, shortage) > 0, ~jnp.isfinite(people).all()],
            [Status.REJECTED.value, Status.NOT_FINITE.value],
            Status.OK.value,
        )
        return Run(values, status)


def cycles_a_year(step: float) -> int:
    """The fewest cycles that are no longer than `step`, taking a rounded 0.083 to mean a twelfth."""
    return max(1, math.ceil(1 / step - 0.05))


def _breach(params: Params, shortage: Array) -> Float[Array, ""]:
    married = by_sex(params, "rr_married")
    excess = jnp.stack(
        [*(married - by_sex(params, "rr_one_short")), married[FEMALE] - married[MALE], shortage]
    )
    return jnp.where(excess > 0, excess, 0).sum()


def _cycles(
    people: People,
    elapsed: Array,
    baseline: behaviour.Baseline,
    params: Params,
    setting: Setting,
    cycles: int,
    by_source: bool,
) -> tuple[People, Infections]:
    """The adults at the end of one year, before they age, and the year's infections."""
    exposure = infection.exposure(params, setting, elapsed)
    haart_share = jnp.asarray(setting.haart_share)[elapsed]
    mortality = jnp.asarray(-np.log1p(-setting.adult_mortality))[elapsed]
    surviving = jnp.exp(-mortality / cycles)
    cycles_with_concurrency = (params["concurrency_end_year"] - FIRST_YEAR - elapsed) * cycles

    def cycle(state: tuple[People, Infections], done: Array) -> tuple[tuple[People, Infections], None]:
        people, so_far = state
        hazards = infection.infection_hazard(people, exposure, baseline.contacts, params, setting)
        hazard = hazards.sum(0)
        infected = people[:, UNINFECTED] * risk_of(hazard / cycles)
        so_far += infected * ratio(hazards, hazard) if by_source else infected[None]
        people, aids_deaths = infection.progress(people, infected, haart_share, cycles)
        people = gradient_stored(people)

        keenness = behaviour.seeking(params, jnp.clip(cycles_with_concurrency - done, 0, 1))
        alone = behaviour.exit_probabilities(
            people, aids_deaths, mortality, keenness, baseline, params, setting, cycles
        )
        return (behaviour.move(people, alone, surviving), so_far), None

    nobody = jnp.zeros((len(infection.SOURCES) if by_source else 1, len(STATES), len(BANDS)))
    # Checkpointed, a gradient keeps one population a cycle and not every rate.
    return lax.scan(jax.checkpoint(cycle, prevent_cse=False), (people, nobody), jnp.arange(cycles))[0]
