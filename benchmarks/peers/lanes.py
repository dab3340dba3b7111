"""A Numba type that holds one float32 for each of 8 members, so that scalar-looking code runs as vector code.

Numba's own loop vectoriser gives up on a body as long as the model's.
"""

import math
import operator

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

MEMBERS = 8
FLOATS, INTEGERS = ir.VectorType(ir.FloatType(), MEMBERS), ir.VectorType(ir.IntType(32), MEMBERS)

inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")


class LanesType(numba.types.Type):
    pass


LANES = LanesType("lanes")


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager, kind):
        super().__init__(manager, kind, FLOATS)


def _spread(context, builder, value, kind):
    if kind == LANES:
        return value
    first = builder.insert_element(
        FLOATS(None), context.cast(builder, value, kind, numba.float32), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, first, INTEGERS(None))


def _binary(build):
    """A function of two values, each lanes or a number, from the code that `build` emits for two vectors."""

    @intrinsic
    def function(_, x, y):
        def emit(context, builder, signature, values):
            return build(builder, *(_spread(context, builder, *one) for one in zip(values, signature.args)))  # noqa: B905

        return LANES(x, y), emit

    return function


def _define(operation, instruction):
    function = _binary(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=("fast",)))

    @overload(operation, inline="always")
    def _(x, y):
        return (lambda x, y: function(x, y)) if LANES in (x, y) else None


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), "f" + _name[-3:])


def _call(builder, name, *vectors):
    kind = ir.FunctionType(FLOATS, [FLOATS] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{MEMBERS}f32")
    return builder.call(function, vectors, fastmath=("fast",))


larger = _binary(lambda builder, x, y: _call(builder, "maxnum", x, y))
smaller = _binary(lambda builder, x, y: _call(builder, "minnum", x, y))
_rounded = _binary(lambda builder, x, _: _call(builder, "rint", x))
at_least = _binary(lambda builder, x, y: builder.uitofp(builder.fcmp_ordered(">=", x, y), FLOATS))
same = _binary(lambda builder, x, _: x)


@_binary
def _twos(builder, x, low):
    """The whole power of two that brings x between `low` and twice that."""
    bits = builder.sub(builder.bitcast(x, INTEGERS), builder.bitcast(low, INTEGERS))
    return builder.sitofp(builder.ashr(bits, INTEGERS([23] * MEMBERS)), FLOATS)


@_binary
def _doubled(builder, x, times):
    """x · 2^times, for whole `times`."""
    shift = builder.shl(builder.fptosi(times, INTEGERS), INTEGERS([23] * MEMBERS))
    return builder.bitcast(builder.add(builder.bitcast(x, INTEGERS), shift), FLOATS)


def zeros(*shape):
    """A function that gives an array of lanes on its caller's stack, where nothing can alias it."""
    kind, width = numba.types.Array(LANES, len(shape), "C"), 4 * MEMBERS
    strides = [width * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    def emit(context, builder, signature, values):
        room, whole = cgutils.alloca_once(builder, FLOATS, size=math.prod(shape)), cgutils.intp_t
        cgutils.memset(builder, room, whole(width * math.prod(shape)), 0)
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array,
            data=room,
            shape=[*map(whole, shape)],
            strides=[*map(whole, strides)],
            itemsize=width,
            meminfo=None,
        )
        return array._getvalue()

    return intrinsic(lambda _: (kind(), emit))


@intrinsic
def load(_, row):
    """The lanes that a contiguous row of 8 floats holds."""

    def emit(context, builder, signature, values):
        data = context.make_array(row)(context, builder, values[0]).data
        return builder.load(builder.bitcast(data, FLOATS.as_pointer()), align=4)

    return LANES(row), emit


@intrinsic
def lane(_, x, member):
    return numba.float32(x, member), lambda context, builder, _, values: builder.extract_element(*values)


@inlined
def _series(x):
    """exp(x) - 1 near 0."""
    return x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))


@inlined
def power(base, exponent):
    twos = _twos(base, np.sqrt(0.5))
    mantissa = _doubled(base, 0 - twos)
    z = (mantissa - 1) / (mantissa + 1)
    log2 = exponent * (twos + 2 / np.log(2) * z * (1 + z * z * (1 / 3 + z * z * (1 / 5))))
    whole = _rounded(log2, 0)
    return _doubled(1 + _series((log2 - whole) * np.log(2)), whole)


@inlined
def saturate(hazard):
    """1 - exp(-hazard), from a series for exp(hazard), which has a short chain of steps."""
    x = smaller(larger(hazard, 0), 100)
    square = x * x
    rise = x + square * (
        (1 / 2 + x * (1 / 6)) + square * ((1 / 24 + x * (1 / 120)) + square * (1 / 720 + x * (1 / 5040)))
    )
    return rise / (1 + rise)
