"""The states, and the equations of Appendix A one at a time."""

from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

from benchmarks import partnership_numpy as oracle
from hivjax.models.partnership import behaviour, demography, infection
from hivjax.models.partnership.parameters import SPACE
from hivjax.models.partnership.setting import illustrative
from hivjax.models.partnership.start import ageing_shares
from hivjax.models.partnership.states import GROUP, HELD, MARITAL, MOVES, SHORT, STATES, VIRGIN

SETTING = illustrative()
PEOPLE = np.random.default_rng(0).uniform(100, 1000, (len(STATES), 6, 16))


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def test_the_rules_give_the_published_states():
    assert Counter((s.sex, s.risk) for s in STATES) == {(0, 0): 13, (0, 1): 6, (1, 0): 14, (1, 1): 6}
    assert all(s.partners <= 2 - s.risk and len(s.spouses) <= 1 for s in STATES)


@pytest.mark.parametrize("exits", [1, 2, 3, 4, 5])
def test_competing_exits_sum_to_one_and_match_numerical_integration(exits):
    alone = np.random.default_rng(exits).uniform(0, 1, (exits, 8))
    alone[0, :3] = 0, 1, -0.01  # Entry to sex work can be negative.
    taken, staying = behaviour.competing(list(alone))
    np.testing.assert_allclose(sum(taken) + staying, 1, rtol=1e-13)
    for u, case in np.ndindex(alone.shape):
        others = np.delete(alone[:, case], u)
        first = quad(lambda t, others: np.prod(1 - t * others), 0, 1, args=(others,))[0]
        assert taken[u][case] == pytest.approx(alone[u, case] * first, abs=1e-13)


@jax.jit
def hazards(params):
    people = jnp.asarray(PEOPLE)
    keenness = behaviour.seeking(params, 1.0)
    spouses = jnp.array([[[0.6, 0.4], [0.2, 0.8]], [[0.7, 0.3], [0.1, 0.9]]])
    marrying = behaviour.marriage_hazard(people.sum(1), spouses, params, SETTING)
    return keenness, behaviour.new_partner_hazard(people, keenness, params)[0], marrying


def formed(**changes):
    """New short-term partnerships and marriages a year, each over (sex, risk, partner's risk)."""
    keenness, new, marrying = map(np.asarray, hazards(SPACE.defaults | changes))
    short = np.einsum("gis,s,h,sha,gija->gij", GROUP, keenness, behaviour.ACTIVITY, PEOPLE, new)
    unmarried = HELD[MARITAL].sum((0, 1, 2)) == 0
    return short, np.einsum("gijs,sha,gija->gij", HELD[SHORT] * unmarried, PEOPLE, marrying)


@pytest.mark.parametrize("equality", [0.0, 0.2, 0.5, 1.0])
@pytest.mark.parametrize("changes", [{}, {"epsilon": 0.0}, {"epsilon": 1.0}, {"rr_low_male": 0.0}], ids=str)
def test_both_sexes_form_the_same_partnerships(equality, changes):
    for men, women in formed(gender_equality=equality, **changes):
        assert men.sum() > 1000
        np.testing.assert_allclose(men, women.T, rtol=1e-12)


@pytest.mark.parametrize(
    ("equality", "deciding", "other"), [(0.0, "male", "female"), (1.0, "female", "male")]
)
def test_at_either_end_of_the_equality_factor_one_sex_decides(equality, deciding, other):
    def total(**changes):
        return formed(gender_equality=equality, **changes)[0].sum()

    assert total(**{f"rr_low_{other}": 0.9}) == pytest.approx(total(), rel=1e-12)
    assert total(**{f"rr_low_{deciding}": 0.9}) > 1.05 * total()


def test_moves_keep_everyone_in_their_sex_risk_group_stage_and_age():
    alone = np.random.default_rng(1).uniform(0, 1, (len(MOVES.to), 16))
    after = np.asarray(jax.jit(behaviour.move)(PEOPLE, alone, np.ones((2, 16))))
    assert after.min() >= 0
    assert not np.allclose(after, PEOPLE)
    np.testing.assert_allclose(np.tensordot(GROUP, after, 1), np.tensordot(GROUP, PEOPLE, 1), rtol=1e-13)


def test_progression_loses_only_those_who_die_of_aids():
    after, deaths = jax.jit(infection.progress, static_argnums=3)(PEOPLE, 0.1 * PEOPLE[:, 0], 0.3, 12)
    np.testing.assert_allclose(np.sum(after, 1) + deaths, PEOPLE.sum(1), rtol=1e-13)


def test_ageing_adds_only_the_new_virgins():
    after = np.asarray(
        jax.jit(demography.age_adults)(PEOPLE, ageing_shares(SETTING), np.array([500.0, 400.0]))
    )
    gained = (after - PEOPLE).sum((1, 2))
    np.testing.assert_allclose(gained[VIRGIN == 1], [175, 325, 100, 300])
    np.testing.assert_allclose(gained[VIRGIN == 0], 0, atol=1e-9)


@pytest.mark.parametrize("scaling", [0.0, 0.3, 1.0])
def test_condom_use_passes_through_its_1998_level(scaling):
    use = jax.jit(infection.condom_use)
    assert use(scaling, 13)[0, 1] == pytest.approx(0.08 + 0.12 * scaling)
    for elapsed in (0, 7, 30):
        np.testing.assert_allclose(use(scaling, elapsed), oracle.condoms(scaling, elapsed), rtol=1e-10)
