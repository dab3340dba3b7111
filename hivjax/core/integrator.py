"""The fixed-step `lax.scan` integrator that the differential-equation models share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from hivjax._xla import fusion
from hivjax._xla.linear import in_shard_map
from hivjax.core.errors import InputError, option
from hivjax.core.limits import check_limit

State = TypeVar("State")
Slow = TypeVar("Slow")
Forcing = TypeVar("Forcing")
Time = Float[Array, "*member"]

# Each stage moves from y by fraction · h · (the derivative at the last stage), and the last one is the step. The
# scheme is of fourth order for linear systems, which the take-off of an epidemic is, and of second order otherwise.
FRACTIONS = (1 / 4, 1 / 3, 1 / 2, 1)
# A decay rate r is integrated stably while r · h stays below this.
STABILITY_LIMIT = 2.785


def integrate(
    derivative: Callable[[State, Time, Time], State],
    state: State,
    times: Sequence[float],
    step: float,
    *,
    start: Float[ArrayLike, "*member"],
    earliest: float | None = None,
    observe: Callable[[State, Time], Any] = lambda state, time: state,
) -> Any:
    """Integrate counts of people from `start`, and stack `observe(state, time)` at each of `times`.

    Steps land exactly on every time, so nothing is interpolated. No step ends below zero.

    Args:
        derivative: `derivative(state, t0, t1)` is the rate of change during the step from t0 to t1. Take
            what varies in time at its mean over the step, or at its middle.
        state: Any tree of arrays, at `start`. Trailing axes may hold members.
        times: Rising and static. Those before `start` see the starting state.
        step: No step is longer.
        start: May be traced, and differ between members.
        earliest: A static time at or before `start`; needed when that is traced.

    Example:
        >>> decay = integrate(lambda y, t0, t1: -y, jnp.ones(()), [1.0, 2.0], 0.1, start=0.0)
        >>> [round(float(y), 4) for y in decay]
        [0.3679, 0.1353]
    """
    times = np.atleast_1d(np.asarray(times, float)).tolist()
    if not times or not (np.diff(times) >= 0).all() or not step > 0:
        raise InputError("integrate needs rising `times` and a positive `step`.")
    first = float(np.min(np.asarray(start))) if earliest is None else earliest
    # Counts may come as whole numbers, or as NumPy's or Python's own.
    state = jax.tree.map(lambda y: jnp.asarray(y, jnp.result_type(y, float)), state)

    def field(_: tuple[()], ends: tuple[Time, Time]) -> Callable[[State], State]:
        return lambda guess: derivative(guess, *ends)

    return march(
        field, lambda _: (), lambda *ends: ends, state, plan_steps(first, times, step), start, observe
    )[0]


class Steps(NamedTuple):
    """The integrator's steps. The time between two reported times is a span, which is cut into equal steps.

    Attributes:
        opens: When the step's span begins, and `closes` when it ends.
        place: How many steps of the span come before this one, out of `among` in all.
    """

    opens: Float[ArrayLike, " step"]
    closes: Float[ArrayLike, " step"]
    place: Float[ArrayLike, " step"]
    among: Float[ArrayLike, " step"]


def plan_steps(earliest: float, times: Sequence[float], step: float) -> Steps:
    """Cut each span into the fewest equal steps that are no longer than `step`."""
    closes = np.array(times, float)
    opens = np.array([earliest, *times[:-1]], float)
    counts = np.maximum(np.ceil((closes - np.maximum(opens, earliest)) / step - 1e-6), 1)
    check_limit("steps in a run", counts.sum(), option("step"))
    span = np.repeat(np.arange(len(counts)), counts.astype(int))
    place = np.concatenate([np.arange(count) for count in counts])
    return Steps(opens[span], closes[span], place, counts[span])


def march(
    field: Callable[[Slow, Forcing], Callable[[State], State]],
    slow: Callable[[State], Slow],
    forcing: Callable[[Time, Time], Forcing],
    state: State,
    steps: Steps,
    start: Float[ArrayLike, "*member"],
    observe: Callable[[State, Time], Any],
) -> tuple[Any, State]:
    """`integrate`, for a model with costly terms that change slowly and need working out only once a step.

    It returns the observations, and the state at the end.

    Args:
        field: `field(totals, forced)` returns the right-hand side for one step, as a function of the state.
        slow: `slow(state)` gives the positive totals that the costly terms depend on. They are extrapolated
            to the middle of the step, which keeps the scheme's order.
        forcing: `forcing(t0, t1)` gives what depends on time alone. It is worked out for all steps at once.
        state: Its last axis is the members, or several runs of all the members laid end to end.
    """

    def timing(row: Steps) -> tuple[Time, Forcing]:
        # A later start shortens the steps of the span it falls in, and leaves earlier ones with no length. A start
        # on the edge of a span belongs to the later one alone, where `maximum` would halve its gradient.
        begin = jnp.where(jnp.less(start, row.opens), row.opens, start)
        length = jnp.where(jnp.greater_equal(start, row.closes), 0, row.closes - begin) / row.among
        return length, forcing(begin + row.place * length, begin + (row.place + 1) * length)

    def advance(carry: tuple[State, Slow], row: tuple[Any, ...]) -> tuple[tuple[State, Slow], Any]:
        (state, before), (length, ahead, forced, report, time) = carry, row
        # Flooring and observing where a step begins spares its gradient from taking the last stage again.
        state = jax.tree.map(lambda y: fusion.value_stored(not_below_zero(y)), state)
        seen = lax.cond(report, jax.checkpoint(observe, prevent_cse=False), lambda *_: nothing, state, time)
        now = slow(state)
        middle = jax.tree.map(_extrapolated, now, before, _for_each_array(now, ahead))
        return (_step(field(middle, forced), state, length), now), seen

    rows = jax.tree.map(jnp.asarray, steps)
    length, forced = jax.vmap(timing)(rows)
    last_length = jnp.concatenate([jnp.zeros_like(length[:1]), length[:-1]])
    # After a much shorter step the trend is mostly rounding, so it is not stretched far.
    ahead = length / (2 * jnp.maximum(last_length, length / 4) + 1e-9)
    report = np.equal(steps.place, 0) & (np.arange(len(length)) > 0)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(observe, state, rows.closes[0]))
    if in_shard_map():
        # A loop must begin with values that vary over the same devices as its results, and both branches of a
        # condition likewise. A trial step shows which those are. Only its types are used, so it never runs.
        first_length, first_forced = jax.tree.map(lambda x: x[0], (length, forced))
        trial = _step(field(slow(state), first_forced), state, first_length)
        zero = sum(jnp.zeros_like(x, shape=()) for x in jax.tree.leaves(trial))
        state = jax.tree.map(lambda y: y + zero, state)
        nothing = jax.tree.map(jnp.zeros_like, observe(state, rows.closes[0]))
    (state, _), seen = lax.scan(
        jax.checkpoint(advance, prevent_cse=False),
        (state, slow(state)),
        (length, ahead, forced, report, rows.opens),
    )
    last = observe(state := jax.tree.map(not_below_zero, state), rows.closes[-1])
    return jax.tree.map(lambda x, y: jnp.concatenate([x[np.flatnonzero(report)], y[None]]), seen, last), state


def _step(derivative: Callable[[State], State], state: State, length: Time) -> State:
    # Under `jit` it is traced and differentiated once for all the stages.
    derivative = jax.jit(derivative)
    stage, lengths = state, _for_each_array(state, length)
    for fraction in FRACTIONS:
        # Without the barrier, XLA would work out each stage again inside every later one.
        stage = fusion.barrier(jax.tree.map(partial(_moved, fraction), state, lengths, derivative(stage)))
    return stage


def _for_each_array(tree: State, factor: Time) -> State:
    """Each member's `factor`, broadcast to the shape of each array in a tree."""
    rows = {x.shape[-1:]: fusion.tiled(factor, x) for x in jax.tree.leaves(tree)}
    return jax.tree.map(lambda x: fusion.broadcast(rows[x.shape[-1:]], x), tree)


def _moved(fraction: float, y: Array, length: Array, change: Array) -> Array:
    return y + fraction * length * change


def _extrapolated(now: Array, before: Array, ahead: Array) -> Array:
    """Continue the change from `before` to `now` for `ahead` more steps, but never fall below half of `now`."""
    later = now + ahead * (now - before)
    return jnp.where(later < now / 2, now / 2, later)


def not_below_zero(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Negative values set to 0. A NaN stays NaN, which `maximum` does not promise on a CPU."""
    return jnp.where(x < 0, 0, x)
