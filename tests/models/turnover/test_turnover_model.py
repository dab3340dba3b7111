"""The SIR model, against the figures of Knight et al., their equations as written, and closed forms."""

from functools import cache
from itertools import product

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hivjax.core.errors import InputError
from hivjax.core.model import Muted, Request, Series, Status
from hivjax.models.turnover.model import TurnoverModel
from hivjax.models.turnover.parameters import turnover_rates

MODEL = TurnoverModel()
GROUPS = ("high", "medium", "low")
NONE = {f"duration_{group}": 33.3 for group in GROUPS}
EVERYTHING = tuple(MODEL.quantities)
TIMES = (0.0, 1.0, 7.25, 20.0, 60.0, 500.0)
SHARES = np.array([0.05, 0.2, 0.75])
RATES = np.array([[0, 1 / 12, 13 / 150], [1 / 48, 0, 19 / 1200], [13 / 2250, 19 / 4500, 0]])


def contacts(*values):
    return {f"contact_{group}": value for group, value in zip(GROUPS, values, strict=True)}


@cache
def compiled(request):
    return jax.jit(lambda params: MODEL.run_batch(params, request))


def run(changes, quantities=("prevalence", "ever_infected"), times=(500.0,), step=MODEL.step, muted=None):
    """Values over (member, time, quantity, group), with `all` as the last group, and each member's status."""
    series = tuple(Series(quantity, group=group) for quantity in quantities for group in (*GROUPS, "all"))
    # One batch size, so that tests share what is compiled.
    padded = changes + [{}] * (32 - len(changes))
    params = {
        name: np.array([change.get(name, default) for change in padded], float)
        for name, default in MODEL.space.defaults.items()
    }
    answer = compiled(Request(times, series, step, muted=muted))(params)
    values, status = (np.asarray(part)[: len(changes)] for part in answer)
    return np.reshape(values, (len(changes), len(times), len(quantities), 4)), status


def literal(times, muted_from=np.inf):
    """Eq. 17-18 and A.1-A.3 in numbers of people: S, I, R and infections so far, over (group, time)."""
    c = np.array([25.0, 5.0, 1.0])

    def change(time, flat):
        s, i, r, _ = flat.reshape(4, 3)
        x = s + i + r
        transmitting = i * [time < muted_from, 1, 1]
        force = c * np.sum(c * x / np.sum(c * x) * 0.03 * transmitting / x)
        s_moves, i_moves, r_moves = (RATES.T @ y - RATES.sum(axis=1) * y - 0.03 * y for y in (s, i, r))
        entering = 0.05 * SHARES * x.sum()
        return np.ravel(
            [s_moves + entering - force * s, i_moves + force * s - 0.1 * i, r_moves + 0.1 * i, force * s]
        )

    start = np.ravel([1000 * SHARES - 1, np.ones(3), np.zeros(3), np.zeros(3)])
    return solve_ivp(change, (0, times[-1]), start, t_eval=times, rtol=1e-10, atol=1e-10).y.reshape(4, 3, -1)


def test_rates_of_table_1():
    np.testing.assert_allclose(jax.jit(turnover_rates)(MODEL.space.defaults), RATES, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("change", "prevalence", "ever_infected"),
    [
        ({}, [21.6, 10.3, 3.2], [42, 12]),
        (NONE, [21.9, 9.3, 2.4], [66, 7]),
        (contacts(16.9, 5, 0.28), None, [25, 5]),
        (contacts(15.8, 5, 2.49) | NONE, None, [25, 5]),
        (contacts(24.31, 4.30, 1.02), [20.0, 8.7, 3.0], None),
    ],
)
def test_published_equilibria(change, prevalence, ever_infected):
    values, status = run([change])
    percent = 100 * values[0, 0]
    assert status == Status.OK
    if prevalence:
        np.testing.assert_allclose(percent[0, :3], prevalence, atol=0.05, rtol=0)
    if ever_infected:
        np.testing.assert_allclose(percent[1, [0, 2]], ever_infected, atol=0.5, rtol=0)


def test_published_fit_without_turnover():
    # The medium group was fitted to 8.75%, on the edge between printing as 8.7 and as 8.8. It gives 8.7498 at
    # the printed 5.57 contacts, so the check spans the contact rates that print as that.
    changes = [contacts(23.51, medium, 1.55) | NONE for medium in (5.565, 5.57, 5.575)]
    printed = [[f"{100 * x:.1f}" for x in member[0, 0, :3]] for member in run(changes)[0]]
    assert ["20.0", "8.8", "3.0"] in printed
    assert printed[1][::2] == ["20.0", "3.0"]


def test_published_tpaf():
    changes = [{}, NONE, contacts(24.31, 4.30, 1.02), contacts(23.51, 5.57, 1.55) | NONE]
    muted, baseline = (
        run(changes, ("cumulative_infections",), (550.0,), muted=who)[0][:, 0, 0, 3]
        for who in (Muted(group="high"), Muted(nobody=True))
    )
    np.testing.assert_allclose(1 - muted / baseline, [0.942, 0.953, 0.952, 0.936], atol=0.005, rtol=0)


def test_every_quantity_follows_the_papers_equations():
    s, i, r, infections = literal(TIMES)
    x, c = s + i + r, np.array([[25.0], [5.0], [1.0]])
    new, arrivals = 0.03 * c * (c * i).sum(0) / (c * x).sum(0) * s, RATES.T @ i
    expected = {
        "prevalence": (i, x),
        "ever_infected": (i + r, x),
        "incidence": (new, s),
        "turnover_share": (arrivals, arrivals + new),
        "infectious_contact_rate": (c * i, i),
        "infectious_contact_share": (c * i, c * x),
    }

    def with_total(by_group):
        return np.vstack([by_group, by_group.sum(axis=0)]).T

    values = run([{}], EVERYTHING, TIMES)[0][0]
    assert {*expected, "cumulative_infections"} == set(EVERYTHING)
    for name, (part, whole) in expected.items():
        at = EVERYTHING.index(name)
        np.testing.assert_allclose(values[:, at], with_total(part) / with_total(whole), rtol=1e-4)
    np.testing.assert_allclose(
        values[:, EVERYTHING.index("cumulative_infections")], with_total(infections) / 1000, rtol=1e-4
    )


def test_muting_between_steps_counts_from_its_start():
    start = 12.34
    s, i, r, infections = literal((start, 30.0), muted_from=start)
    values = run([{}], ("cumulative_infections",), (5.0, 30.0), muted=Muted(group="high", start=start))[0]
    assert not values[0, 0].any()
    expected = (infections[:, 1] - infections[:, 0]) / (s + i + r)[:, 0].sum()
    np.testing.assert_allclose(values[0, 1, 0, :3], expected, rtol=1e-4)


def test_equal_contacts_give_the_homogeneous_equilibrium():
    beta, c, entry, treatment = 0.1, 3, 0.05, 0.1
    values, _ = run([contacts(c, c, c) | {"transmission": beta}])
    ever = 1 - (entry + treatment) / (beta * c)
    np.testing.assert_allclose(values[0, 0, 1], ever, rtol=1e-4)
    np.testing.assert_allclose(values[0, 0, 0], ever * entry / (entry + treatment), rtol=1e-4)


def test_no_corner_of_the_ranges_fails():
    names = MODEL.space.swept
    corners = [
        dict(zip(names, ends, strict=True)) for ends in product(*(MODEL.space[n].range for n in names))
    ]
    values, status = run(corners, EVERYTHING, TIMES)
    assert len(corners) == 32
    assert not status.any()
    assert values[:, :, :4].min() >= 0
    assert values[:, :, :2].max() <= 1


def test_each_failure_has_its_status():
    changes = [
        {},
        {"duration_high": 1},
        {"duration_low": 40},
        {"contact_high": 5000},
        {"transmission": np.nan},
        {"entry_rate": 0.5},
        contacts(0, 0, 0),
    ]
    assert [Status(code).name for code in run(changes, EVERYTHING, TIMES)[1]] == [
        *("OK", "REJECTED", "REJECTED", "STEP_TOO_COARSE", "NOT_FINITE", "NOT_FINITE", "OK")
    ]


def test_slow_turnover_is_not_rounded_away():
    # Experiment 2 at a stay of 33 years, where the low group's is within 0.2% of 1/μ.
    durations = {"duration_high": 33, "duration_medium": 33.1, "duration_low": 33.27}
    rates = jax.jit(turnover_rates)(MODEL.space.defaults | durations)
    np.testing.assert_allclose(rates.sum(axis=1), 1 / np.array([33, 33.1, 33.27]) - 0.03, rtol=1e-3)


def test_fixed_impossible_durations_are_refused():
    def check(varied=(), **fixed):
        MODEL.check_bounds(MODEL.space.fix(fixed).bounds(()) | dict(varied))

    check(**NONE)
    check({"duration_high": (1, 30)})
    with pytest.raises(InputError, match="duration_low = 25 is longer than the 20 years"):
        check(exit_rate=0.05)
    with pytest.raises(InputError, match="from medium to low to be negative"):
        check(duration_high=1)
    assert jax.jit(MODEL.violation)(MODEL.space.defaults) == 0
    assert jax.jit(MODEL.violation)(MODEL.space.defaults | {"duration_high": 1.0}) > 0.08


def test_gradients_match_differences():
    request = Request((500.0,), (Series("prevalence", group="low"),), MODEL.step)
    defaults = MODEL.space.defaults
    slopes = jax.jit(jax.grad(lambda params: MODEL.run(params, request).values[0, 0]))(defaults)
    with jax.enable_x64(True):
        nudged = [{name: value * (1 + h)} for name, value in defaults.items() for h in (1e-5, -1e-5)]
        up, down = run(nudged)[0][:, 0, 0, 2].reshape(-1, 2).T
    elasticities = [slopes[name] * value for name, value in defaults.items()]
    np.testing.assert_allclose(elasticities, (up - down) / 2e-5, rtol=2e-3, atol=1e-6)
