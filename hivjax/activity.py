"""The equations of the activity model (Shafer et al. 2014, Appendix I), as pure JAX functions.

They work under your own `jit`, `vmap`, `grad` and `jacfwd`, and in any ODE solver. All take:

- `t`: a decimal year.
- `people`: counts over (sex, age, activity, stage), by default of shape (2, 70, 6, 9). The sexes are male and
  female. Activity is low, mid and high, and then the same for women of the cross-generational pool, where men's
  counts are 0. The stages are: not yet active, susceptible, HIV stages 1-4, new on ART from stages 1-3, new on
  ART from stage 4, and stable on ART.
- `params`: one set of parameters by name. What it leaves out takes the model's default.
- `model`: from `hivjax.load_model`, for a setting of your own. None is rural Uganda.

Example:
    >>> from hivjax import activity
    >>> people = activity.initial_state({"transmission": 0.05})
    >>> activity.rhs(1976.0, people, {"transmission": 0.05}).shape
    (2, 70, 6, 9)
"""

import functools
from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from hivjax.core.errors import InputError
from hivjax.core.model import Model
from hivjax.models.activity import equations
from hivjax.models.activity.equations import ByGroup, People, Time
from hivjax.models.activity.model import ActivityModel
from hivjax.models.activity.setting import Setting

__all__ = ["force_of_infection", "initial_state", "partnerships", "rhs"]

_Values = Mapping[str, ArrayLike] | None
_Counts = Float[ArrayLike, "sex age activity stage"]
_default_model = functools.cache(ActivityModel)


def rhs(t: Time, people: _Counts, params: _Values, model: Model | None = None) -> People:
    """Eq. 6: how fast each count changes, a year."""
    return equations.rhs(t, *_checked(people, params, model))


def initial_state(params: _Values, model: Model | None = None) -> People:
    """The people just after HIV is seeded, at `seed_year`, out of a population of 1,000,000 in 1970."""
    return equations.initial_state(*_completed(params, model))


def force_of_infection(t: Time, people: _Counts, params: _Values, model: Model | None = None) -> ByGroup:
    """Eqs. 7-11: the yearly rate at which a susceptible member of each group is infected.

    It is 0 for a group with no sexually active people.
    """
    return equations.force_of_infection(t, *_checked(people, params, model))


def partnerships(
    t: Time, people: _Counts, params: _Values, model: Model | None = None
) -> Float[Array, "her_age her_activity his_age his_activity"]:
    """Eqs. 12-17: new partnerships a year between each group of women and each group of men, after balancing."""
    return equations.partnerships(t, *_checked(people, params, model))


def _activity_model(model: Model | None) -> ActivityModel:
    if not isinstance(model := model or _default_model(), ActivityModel):
        raise InputError(f"model must be an activity model from hivjax.load_model, not {model!r}.")
    return model


def _completed(params: _Values, model: Model | None) -> tuple[dict[str, Array], Setting]:
    model = _activity_model(model)
    values = model.space.completed(params or {})
    for name in (name for name, value in values.items() if value.ndim):
        raise InputError(f"params: give one number for {name}. For many sets, use jax.vmap.")
    return values, model.setting


def _checked(
    people: _Counts, params: _Values, model: Model | None
) -> tuple[People, dict[str, Array], Setting]:
    counts, axes = jnp.asarray(people, float), _activity_model(model).state_axes
    if counts.shape != (shape := tuple(map(len, axes.values()))):
        raise InputError(f"people must have the shape {shape}, for {', '.join(axes)}, not {counts.shape}.")
    return counts, *_completed(params, model)
