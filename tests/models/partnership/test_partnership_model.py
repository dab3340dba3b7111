"""Whole runs on the illustrative inputs: against the NumPy version, invariants, and gradients."""

import math
from functools import cache

import jax
import numpy as np
import pytest

from benchmarks import partnership_numpy as oracle
from hivjax.core.errors import InputError
from hivjax.core.model import Request, Series, Status
from hivjax.models.partnership.infection import SOURCES
from hivjax.models.partnership.model import PartnershipModel, cycles_a_year

MODEL = PartnershipModel()
DEFAULTS = MODEL.space.defaults
YEARS = tuple(range(1985, 2006))
SERIES = (
    *(Series(quantity) for quantity in MODEL.quantities),
    *(Series("attribution", source=source) for source in SOURCES),
    Series("prevalence", "female", (20, 24)),
    Series("incidence", "male", (50, math.inf)),
)
# For what does little work, compiling with less care is the quicker way.
QUICKLY = {"xla_backend_optimization_level": 0}


@cache
def compiled():
    return jax.jit(lambda params: MODEL.run(params, Request(YEARS, SERIES, 1 / 12)))


def run(**changes):
    """Each series over the years, and the status, in float64."""
    with jax.enable_x64(True):
        values, status = compiled()(DEFAULTS | changes)
    return dict(zip(SERIES, np.asarray(values).T, strict=True)), Status(int(status))


def expected(record, infected_before):
    """What each of `SERIES` should be in one year of the NumPy version."""
    adults, new, births = record["adults"], record["infections"], record["births"]
    everyone = sum(adults.values())
    young_women = sum(people for state, people in adults.items() if state[0] == 1)[:, 2]
    older_men = sum(people for state, people in adults.items() if state[0] == 0)[:, 8:]

    def heads(states):
        return sum(adults[state][:, 1:8].sum() for state in states)

    married = [state for state in oracle.EXPERIENCED if state[2]]
    unmarried = [state for state in oracle.EXPERIENCED if not state[2]]
    two = {state for state in oracle.EXPERIENCED if len(state[2] + state[3]) == 2}
    alone = [oracle.SEX_WORKER, *(state for state in unmarried if not state[3])]
    children = record["uninfected_children"] + record["infected_children"]
    return {
        Series("prevalence"): everyone[1:, 1:8].sum() / heads(adults),
        Series("incidence"): new[..., 1:8].sum() / everyone[0, 1:8].sum(),
        Series("art_coverage"): everyone[5, 1:8].sum() / everyone[1:, 1:8].sum(),
        Series("antenatal_prevalence"): births[1:].sum() / births.sum(),
        Series("total_population"): everyone.sum() + children,
        Series("total_hiv"): everyone[1:].sum() + record["infected_children"],
        Series("cumulative_infections"): infected_before,
        Series("attribution"): 1,
        Series("married"): heads(married) / heads(adults),
        Series("never_active"): heads(oracle.VIRGINS) / heads(adults),
        Series("two_partners"): heads(two) / heads(adults),
        Series("virgin"): heads(oracle.VIRGINS) / heads(adults),
        Series("married_multiple_partners"): heads(two & set(married)) / heads(married),
        Series("unmarried_multiple_partners"): heads(two - set(married))
        / heads([*unmarried, oracle.SEX_WORKER]),
        Series("unmarried_no_partner"): heads(alone) / heads([*unmarried, oracle.SEX_WORKER]),
        **{
            Series("attribution", source=name): of.sum() / new.sum()
            for name, of in zip(SOURCES, new, strict=True)
        },
        Series("prevalence", "female", (20, 24)): young_women[1:].sum() / young_women.sum(),
        Series("incidence", "male", (50, math.inf)): new[:, 0, 8:].sum() / older_men[0].sum(),
    }


def test_every_quantity_matches_the_numpy_version():
    changes = {"gender_equality": 0.3, "concurrency_end_year": 2002.3}
    found, status = run(**changes)
    assert status == Status.OK
    infected = 0.0
    for year, record in enumerate(oracle.simulate(DEFAULTS | changes, MODEL.setting, YEARS[-1])):
        assert {series: values[year] for series, values in found.items()} == pytest.approx(
            expected(record, infected), rel=1e-9
        )
        infected += record["infections"].sum() + record["infected_infants"]


def test_people_are_conserved_and_other_cycle_lengths_match_the_numpy_version():
    setting = MODEL.setting
    closed = setting._replace(
        **{name: 0 * getattr(setting, name) for name in ("adult_mortality", "child_mortality", "fertility")}
    )
    request = Request((1985, 1990, 2000), (Series("total_population"), Series("total_hiv")), 1.0)
    with jax.enable_x64(True):
        simulate = jax.jit(
            lambda p: PartnershipModel(closed).run(p, request).values, compiler_options=QUICKLY
        )
        without_hiv = np.asarray(simulate(DEFAULTS | {"initial_prevalence": 0.0}))
        with_hiv = np.asarray(simulate(DEFAULTS))
    np.testing.assert_allclose(without_hiv, [[32_306_335, 0]] * 3, rtol=1e-12)
    adults = sum(oracle.simulate(DEFAULTS, closed, 2000, cycles=1)[-1]["adults"].values())
    np.testing.assert_allclose(with_hiv[-1], [adults.sum(), adults[1:].sum()], rtol=1e-9)


def test_ending_concurrency_changes_only_what_follows():
    (usual, _), (ended, _) = run(), run(concurrency_end_year=1995.0)
    two, incidence = Series("two_partners"), Series("incidence")
    np.testing.assert_array_equal(ended[two][:11], usual[two][:11])
    assert ended[two][-1] < 1e-6 * usual[two][-1]
    assert (ended[incidence][10:] < usual[incidence][10:]).all()


def test_a_kind_of_sex_that_cannot_transmit_gets_no_share():
    found, _ = run(beta_marital_m_to_f=0.0, beta_marital_f_to_m=0.0)
    short, marital, commercial = (found[Series("attribution", source=source)] for source in SOURCES)
    assert not marital.any()
    np.testing.assert_allclose(short + commercial, 1)


BREACHES = {
    "married men outdo the unmarried": ({"rr_married_male": 0.8, "rr_one_short_male": 0.7}, 0.1),
    "married women outdo the unmarried": ({"rr_married_female": 0.3, "rr_one_short_female": 0.1}, 0.2),
    "married women outdo married men": ({"rr_married_female": 0.5, "rr_married_male": 0.2}, 0.3),
    "too few partnerless women": ({"rr_one_short_female": 20.0}, None),
}


@cache
def violation():
    return jax.jit(MODEL.violation, compiler_options=QUICKLY)


@pytest.mark.parametrize(("changes", "amount"), BREACHES.values(), ids=BREACHES)
def test_draws_that_break_a_rule_are_rejected_but_finite(changes, amount):
    found, status = run(**changes)
    assert status == Status.REJECTED
    assert np.isfinite(list(found.values())).all()
    assert violation()(DEFAULTS) == 0
    breach = violation()(DEFAULTS | changes)
    assert breach == pytest.approx(amount, rel=1e-5) if amount else 0 < breach < 1


def test_a_value_that_is_not_finite_is_reported():
    assert run(beta_short_m_to_f=math.nan)[1] == Status.NOT_FINITE


def test_one_process_can_use_both_precisions():
    traced = {}
    for x64 in (False, True):
        with jax.enable_x64(x64):
            traced[x64] = jax.make_jaxpr(lambda params: MODEL.run(params, Request(YEARS, SERIES, 1.0)))(
                DEFAULTS
            )
    assert {c.dtype.name for c in traced[False].consts if c.dtype.kind == "f"} == {"float32"}
    assert {c.dtype.name for c in traced[True].consts if c.dtype.kind == "f"} == {"float64"}


SCORED = (Series("prevalence"), Series("antenatal_prevalence"), Series("attribution", source="marital"))


@pytest.mark.slow
def test_gradients_match_finite_differences_and_are_finite_in_float32():
    def score(params):
        return MODEL.run(params, Request((2005,), SCORED, 1 / 12)).values.sum()

    def exact_score(params):
        found, _ = run(**params)
        return sum(found[series][-1] for series in SCORED)

    gradient = jax.jit(jax.grad(score))
    at = DEFAULTS | {"concurrency_end_year": 2001.3}
    for name, slope in gradient(at).items():
        assert slope.dtype == np.float32
        h = 1e-5 * min(at[name], 1)
        above, below = (exact_score(at | {name: at[name] + change}) for change in (h, -h))
        assert slope == pytest.approx((above - below) / (2 * h), rel=1e-3), name

    ratios = [name for name in DEFAULTS if name.startswith("rr_")]
    edges = [
        {},
        *({name: end} for name in ("epsilon", "gender_equality", "condom_scaling") for end in (0.0, 1.0)),
        dict.fromkeys(ratios, 0.0),
        dict.fromkeys(DEFAULTS.keys() - {"concurrency_end_year"}, 1.0),
        {"concurrency_end_year": 1985.0},
        BREACHES["too few partnerless women"][0],
    ]
    for edge in edges:
        assert np.isfinite(list(gradient(DEFAULTS | edge).values())).all(), edge


@pytest.mark.parametrize(
    ("step", "cycles"), [(1 / 12, 12), (0.083, 12), (0.3, 4), (1 / 52, 52), (1, 1), (50, 1)]
)
def test_the_step_sets_the_cycles_a_year(step, cycles):
    assert cycles_a_year(step) == cycles


@pytest.mark.parametrize(
    ("time", "message"), [(2005.5, "write 2005 for 2005.5"), (1984, "1985"), (2026, "2025")]
)
def test_times_that_cannot_be_reported_are_refused(time, message):
    with pytest.raises(InputError, match=message):
        MODEL.run(DEFAULTS, Request((time,), SCORED, 1 / 12))


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (Series("prevalence", ages=(18, 49)), "split one of"),
        (Series("prevalence", ages=(15, 50)), "split one of"),
        (Series("prevalence", ages=(0, 14)), "outside"),
        (Series("prevalence", source="marital"), "no source"),
        (Series("antenatal_prevalence", "male"), "among women"),
        (Series("antenatal_prevalence", "female", (50, 54)), "among women"),
    ],
)
def test_series_that_cannot_be_reported_are_refused(series, message):
    with pytest.raises(InputError, match=message):
        MODEL.check_series(series)
