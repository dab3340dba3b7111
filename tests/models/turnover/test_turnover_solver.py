"""The constraint solver, against published rates, closed forms and the equations of group size."""

import json
import math
import re
import tomllib
from itertools import combinations, permutations
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

from hivjax import InputError, solve_turnover
from hivjax.cli.turnover import turnover
from hivjax.models.turnover import constraints

FILE = Path(__file__).with_name("knight.toml")
KNIGHT = tomllib.loads(FILE.read_text())
BARE = {key: KNIGHT[key] for key in ("groups", "shares", "entry_rate", "exit_rate")}
# Eq. 19 of Knight et al., to more digits.
RATES = [[0, 0.083333, 0.086667], [0.020833, 0, 0.015833], [0.005778, 0.004222, 0]]
TWO = {"groups": ["core", "rest"], "shares": [0.1, 0.9], "entry_rate": 0.04, "exit_rate": 0.03}


def rate(source, to, value):
    return {"from": source, "to": to, "value": value}


def without(table, *keys):
    return {key: value for key, value in table.items() if key not in keys}


def refusal(table):
    with pytest.raises(InputError) as error:
        solve_turnover(table)
    return str(error.value)


def shares_after(years, solved):
    """Eq. 9 solved exactly, from a population of 1, and divided by exp(growth × years) to stay finite."""
    rates = solved.rates.values
    change = float(solved.entry_rate) * np.outer(solved.entry_shares, np.ones(len(rates)))
    change += rates.T - np.diag(rates.sum(axis=1) + float(solved.exit_rate))
    change -= float(solved.entry_rate - solved.exit_rate) * np.eye(len(rates))
    return expm(years * change) @ solved.shares.values


def test_the_papers_example(caplog):
    solved = solve_turnover(FILE)
    np.testing.assert_allclose(solved.rates, RATES, atol=1e-6, rtol=0)
    np.testing.assert_allclose(solved.entry_shares, [0.05, 0.2, 0.75], atol=1e-12)
    np.testing.assert_allclose(solved.durations, [5, 15, 25])
    assert solved.unique
    assert not caplog.text


def test_stigum():
    table = TWO | {"rates": [rate("core", "rest", 0.3)], "balance": [{"between": ["core", "rest"]}]}
    solved = solve_turnover(table)
    np.testing.assert_allclose(solved.rates, [[0, 0.3], [0.3 * 0.1 / 0.9, 0]])
    np.testing.assert_allclose(solved.entry_shares, [0.1, 0.9])
    assert solved.unique


def test_henry_and_koopman():
    reselection = 0.5
    table = {"rates": [rate("core", "rest", reselection * 0.9)], "balance": [{"between": ["core", "rest"]}]}
    solved = solve_turnover(TWO | table)
    assert solved.rates.sel({"from": "rest", "to": "core"}) == pytest.approx(reselection * 0.1)
    assert solved.unique


def test_eaton_and_hallett():
    psi, (high, medium, low), entry = 0.02, BARE["shares"], BARE["entry_rate"]
    down = list(combinations(BARE["groups"], 2))
    solved = solve_turnover(BARE | {"rates": [r for a, b in down for r in (rate(a, b, psi), rate(b, a, 0))]})
    net_outflow = psi * np.array([2 * high, medium - high, -high - medium])
    np.testing.assert_allclose(solved.entry_shares, np.array([high, medium, low]) + net_outflow / entry)
    assert solved.unique


def test_a_ratio_is_of_people_from_first_to_second():
    table = {"durations": {"core": 10}, "balance": [{"between": ["core", "rest"], "ratio": 1.5}]}
    rates = solve_turnover(TWO | table).rates.values
    assert 0.1 * rates[0, 1] == pytest.approx(1.5 * 0.9 * rates[1, 0])
    assert rates[0, 1] == pytest.approx(0.07)


def test_one_group():
    solved = solve_turnover(BARE | {"groups": ["all"], "shares": [1]})
    assert solved.unique
    assert solved.entry_shares.item() == pytest.approx(1)


def random_system(seed, most):
    """Some true statements about a random system with constant sizes, many of whose rates are 0."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, most + 1)
    names, shares = [f"g{i}" for i in range(n)], rng.dirichlet(np.full(n, 0.7)) * 0.99 + 0.01 / n
    rates = rng.exponential(0.1, (n, n)) * (rng.random((n, n)) < 0.6) * (1 - np.eye(n))
    flows = shares[:, None] * rates
    gain = flows.sum(axis=0) - flows.sum(axis=1)
    entry_rate = max((gain / shares).max(), 0.01) * rng.choice([1, 1.5])
    entry_shares = np.clip(shares - gain / entry_rate, 0, 1)
    keep = rng.uniform(0.1, 1)

    def some(items):
        return [item for item in items if rng.random() < keep]

    return {
        "groups": names,
        "shares": list(shares),
        "entry_rate": entry_rate,
        "exit_rate": 0.001,
        "entry_shares": {names[i]: entry_shares[i] for i in some(range(n))},
        "durations": {names[i]: 1 / (0.001 + rates[i].sum()) for i in some(range(n))},
        "rates": [rate(names[i], names[j], rates[i, j]) for i, j in some(permutations(range(n), 2))],
        "balance": [
            {"between": [names[i], names[j]], "ratio": flows[i, j] / flows[j, i]}
            for i, j in some(combinations(range(n), 2))
            if flows[j, i] > 0
        ],
    }


@pytest.mark.parametrize("seed", range(40))
def test_any_solved_system_meets_its_constraints_and_keeps_its_shares(seed):
    table = random_system(seed, most=6)
    solved = solve_turnover(table)
    np.testing.assert_allclose(shares_after(20, solved), table["shares"], rtol=1e-7)
    assert solved.rates.min() >= 0
    assert solved.entry_shares.min() >= 0
    for group, years in table["durations"].items():
        assert solved.durations.sel(group=group) == pytest.approx(years)
    for given in table["rates"]:
        assert solved.rates.loc[given["from"], given["to"]] == pytest.approx(given["value"], abs=1e-9)


def least_norm_by_enumeration(table):
    """The optimum is the least-norm solution on its own support, so try every support."""
    x, names, entry = table["shares"], table["groups"], table["entry_rate"]
    n, at = len(x), table["groups"].index

    def errors(theta):
        e, phi = theta[:n], np.zeros((n, n))
        phi[~np.eye(n, dtype=bool)] = theta[n:]
        flows = np.array(x)[:, None] * phi
        found = list(entry * (e - x) + flows.sum(axis=0) - flows.sum(axis=1))
        found += [e[at(g)] - value for g, value in table["entry_shares"].items()]
        found += [phi[at(g)].sum() + table["exit_rate"] - 1 / d for g, d in table["durations"].items()]
        found += [phi[at(r["from"]), at(r["to"])] - r["value"] for r in table["rates"]]
        for flow in table["balance"]:
            i, j = map(names.index, flow["between"])
            found.append(flows[i, j] - flow["ratio"] * flows[j, i])
        return np.array(found)

    b = -errors(np.zeros(n * n))
    a = np.array([errors(unit) + b for unit in np.eye(n * n)]).T
    supports = (np.arange(2 ** (n * n))[:, None] >> np.arange(n * n)) & 1
    candidates = np.linalg.pinv(a * supports[:, None, :], rcond=1e-11) @ b
    good = (np.abs(candidates @ a.T - b).max(axis=1) < 1e-11) & (candidates.min(axis=1) > -1e-10)
    return min(candidates[good], key=np.linalg.norm), n * n - np.linalg.matrix_rank(a, tol=1e-11)


@pytest.mark.parametrize("seed", range(100, 130))
def test_too_few_constraints_give_the_least_norm(seed):
    table = random_system(seed, most=3)
    table["rates"] = table["rates"][:1]
    solved = solve_turnover(table)
    expected, missing = least_norm_by_enumeration(table)
    theta = [*solved.entry_shares.values, *solved.rates.values[~np.eye(len(solved.group), dtype=bool)]]
    np.testing.assert_allclose(theta, expected, atol=1e-7)
    assert solved.missing_constraints == missing


def test_missing_constraints_are_counted_aloud(caplog):
    assert not solve_turnover(BARE).unique
    assert "6 more independent constraints" in caplog.text


def test_a_conflict_names_only_the_constraints_at_fault():
    extra = [rate("low", "high", 0.01), rate("medium", "low", 0.01), rate("low", "medium", 0.02)]
    message = refusal(BARE | {"durations": {"high": 5, "low": 25}, "rates": extra})
    assert "conflict" in message
    assert all(name in message for name in ("durations.low = 25", "rates[1]", "rates[3]"))
    assert not any(name in message for name in ("durations.high", "rates[2]", "constant"))


def test_a_negative_rate_is_named():
    message = refusal(KNIGHT | {"durations": {"high": 1, "medium": 15, "low": 25}})
    # The other two groups cannot return as many people as the high group sends them.
    assert "the rate from medium to low or the rate from low to medium to be negative" in message
    assert "durations.high = 1" in message


def test_an_under_determined_system_can_be_impossible():
    message = refusal(BARE | {"durations": {"high": 10}, "rates": [rate("high", "low", 0.5)]})
    assert "from high to medium to be negative (-0.43): durations.high = 10; rates[1]" in message


def test_a_negative_entry_share_is_named():
    message = refusal(TWO | {"rates": [rate("rest", "core", 0.1), rate("core", "rest", 0)]})
    assert "the entry share of core to be negative" in message
    assert "constant group sizes" in message


def test_a_rounded_whole_stay_means_no_turnover(caplog):
    solved = solve_turnover(KNIGHT | {"durations": dict.fromkeys(KNIGHT["groups"], 33.3)})
    assert not solved.rates.any()
    assert "33.3 years, is taken as the whole stay" in caplog.text


def test_a_duration_near_the_whole_stay_is_rounded_only_if_it_must_be():
    assert solve_turnover(BARE | {"durations": {"low": 33.3}}).durations[2] == pytest.approx(33.3)
    stays = [rate("low", "high", 0), rate("low", "medium", 0)]
    solved = solve_turnover(BARE | {"durations": {"low": 33.3}, "rates": stays})
    assert solved.durations[2] == pytest.approx(1 / 0.03)


def test_printed_rates_can_be_typed_back():
    names = KNIGHT["groups"]
    typed = [rate(names[i], names[j], RATES[i][j]) for i, j in permutations(range(3), 2)]
    np.testing.assert_allclose(solve_turnover(KNIGHT | {"rates": typed}).rates, RATES, atol=1e-6)


def test_population_counts_are_reproduced():
    counts = {"2000": 1500, "1990": 1000, "2005": 1450}
    table = without(TWO, "entry_rate", "exit_rate") | {"population": counts, "years_in_population": 35}
    solved = solve_turnover(table | {"entry_shares": {"core": 0.2}, "rates": [rate("rest", "core", 0)]})
    assert solved.exit_rate == pytest.approx(1 / 35)
    assert 1000 * math.exp(15 * (solved.entry_rate - solved.exit_rate)) == pytest.approx(1450)
    np.testing.assert_allclose(
        solved.period_entry_rate - 1 / 35, [math.log(1.5) / 10, math.log(1450 / 1500) / 5]
    )
    # The core takes in twice its share, and must pass the surplus on.
    np.testing.assert_allclose(solved.period_rates[:, 0, 1], solved.period_entry_rate)
    assert solved.start.values.tolist() == [1990, 2000]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"durations": {"low": 40}}, "durations.low = 40 is longer than the 33.33 years"),
        ({"duration": {}}, "Did you mean 'durations'?"),
        ({"durations": {"hihg": 5}}, "durations: unknown group 'hihg'. Did you mean 'high'?"),
        ({"durations": {"high": 0}}, "durations.high"),
        ({"durations": {"high": True}}, "a number, not true"),
        ({"shares": [5, 20, 75]}, "add up to 1, not 100"),
        ({"shares": [0.5, 0.5]}, "one for each of 3 groups"),
        ({"shares": [0, 0.5, 0.5]}, "shares[1]"),
        ({"groups": ["a", "a", "b"]}, "listed twice"),
        ({"entry_rate": math.nan}, "entry_rate"),
        ({"entry_rate": None}, "exactly one of entry_rate and population"),
        ({"years_in_population": 35}, "exactly one of exit_rate and years_in_population"),
        ({"entry_shares": {"high": 0.6, "low": 0.6}}, "these add up to 1.2"),
        ({"rates": [rate("low", "low", 0)]}, "rates[1]: name two different groups"),
        ({"rates": [rate("low", "high", -1)]}, "rates[1].value"),
        ({"entry_rate": None, "population": {2000: 5}}, "two years or more"),
        ({"entry_rate": None, "population": {"2000": {"5": 1}, "2010": 2}}, "needs quotes"),
        ({"entry_rate": None, "population": {2000: 9, 2001: 5, 2100: 9}}, "2000 to 2001: it shrinks"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        solve_turnover(BARE | change)


def test_a_unique_system_is_batched_and_differentiated():
    shares = np.array(BARE["shares"])

    def high_to_low(years):
        rows = [constraints.constant_size(shares, 0.05, i) for i in range(3)]
        rows += [constraints.entry_share(3, i, shares[i]) for i in range(3)]
        rows += [constraints.duration(3, i, d, 0.03) for i, d in enumerate((years, 15, 25))]
        rows += [constraints.balance(shares, *pair) for pair in combinations(range(3), 2)]
        return constraints.solve_unique(*(jnp.array(part) for part in zip(*rows, strict=True)))[4]

    years = np.array([5.0, 6.0])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(high_to_low)))(years)
    assert value[0] == pytest.approx(RATES[0][2], abs=1e-6)
    np.testing.assert_allclose(slope, -0.5 / years**2, rtol=1e-4)


def test_the_command(capsys, tmp_path):
    turnover(FILE, as_json=True)
    printed = json.loads(capsys.readouterr().out)
    assert printed["groups"] == ["high", "medium", "low"]
    assert printed["unique"] is True
    np.testing.assert_allclose(printed["rates"], RATES, atol=1e-6)

    counted = tmp_path / "counted.toml"
    counted.write_text(
        FILE.read_text().replace("entry_rate = 0.05", "population = { 0 = 1, 10 = 2, 20 = 2 }")
    )
    turnover(counted, as_json=True)
    assert json.loads(capsys.readouterr().out)["periods"][1]["entry_rate"] == pytest.approx(0.03)
    turnover(counted)
    text = capsys.readouterr().out
    assert "From 10 to 20 (entry 0.03, exit 0.03)" in text
    assert re.search(r"high +0.000000 +0.083333 +0.086667", text)
