"""A narrow batch, whose ages and members share an axis, against the same batch laid out plainly."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hivjax import Request, Series, load_model
from hivjax._xla.compiling import jit
from hivjax.core.model import Muted
from hivjax.ensemble.design import Design
from hivjax.ensemble.members import with_defaults
from hivjax.models.activity.demography import OLDEST
from hivjax.models.activity.fast import layout
from hivjax.models.activity.model import ActivityModel
from hivjax.models.activity.setting import Setting

SERIES = (
    *(Series(name, "female") for name in load_model().quantities if name != "attribution"),
    Series("attribution", source="stage2"),
    Series("prevalence", "male", (20, 33)),
)


def every_option():
    rng = np.random.default_rng(0)
    edges = np.array([0, 5, 10, 15, 18, 21, 25, 30, 40, 55, 70.0])
    return Setting(
        age_edges=edges,
        epsilon_by_level=True,
        transitions={("stage1", "stage3"): 0.1 * rng.random((2, OLDEST))},
        migration=0.05 * rng.random((2, 3, 3, OLDEST)) * (1 - np.eye(3))[..., None],
        acts=1 + rng.random((2, 3, OLDEST)),
        susceptibility=0.5 + rng.random((2, 3, OLDEST)) / 2,
        age_preference=rng.random((2, len(edges) - 1, len(edges) - 1)),
    )


UGANDA = (Setting(), 3, Muted(group="high", start=1985.0), 12)
EVERY_OPTION = (every_option(), 2, None, 12)
AS_MANY_AGES_AS_MEMBERS = (Setting(age_edges=np.array([0, 20, 30, 45, 70.0])), 4, Muted(source="stage1"), 0)


@pytest.mark.parametrize(
    ("of", "setting", "members", "muted", "youngest"),
    [
        ("values", *UGANDA),
        pytest.param("values", *EVERY_OPTION, marks=pytest.mark.slow),
        ("values", *AS_MANY_AGES_AS_MEMBERS),
        pytest.param("gradients", *UGANDA, marks=pytest.mark.slow),
        pytest.param("gradients", *EVERY_OPTION, marks=pytest.mark.slow),
    ],
)
def test_packing_changes_no_result(monkeypatch, of, setting, members, muted, youngest):
    model = ActivityModel(setting)
    params = with_defaults(model, Design(model.space, model.space.swept, 0).draw(0, members))
    params |= {"art_rate": np.linspace(0.2, 0.6, members), "art_year": np.linspace(1986.3, 1990, members)}
    params |= {"high_years": np.linspace(5, 9, members)}
    request = Request((1984.0, 1993.0), SERIES, 0.5, (("debut_age", youngest, 20), ("age_gap", 1, 7)), muted)

    def results():
        def values(params):
            return {"all": model.run_batch(params, request).values}

        function = values if of == "values" else jax.grad(lambda p: jnp.log1p(values(p)["all"]).sum())
        with jax.enable_x64(True):
            return jax.device_get(jit(function)({name: x.astype(float) for name, x in params.items()}))

    assert layout.Layout.suiting(10, members) != layout.PLAIN
    packed = results()
    monkeypatch.setattr(layout, "WIDE_BATCH", 0)
    plain = results()
    assert plain["all"][:, -1].all() if of == "values" else plain["seed_year"].all()
    for name, expected in plain.items():
        np.testing.assert_allclose(
            packed[name], expected, rtol=1e-8, atol=1e-9, equal_nan=False, err_msg=name
        )
