"""`jax.jit` with the compiler options that suit hivjax's kernels."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax

from hivjax._xla import fusion

CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # At level 3 LLVM unrolls the loops over members before it vectorises them, and leaves many scalar.
    "xla_backend_optimization_level": 2,
    "xla_disable_hlo_passes": ",".join(
        [
            # It would remove the barriers of `hivjax._xla.fusion`.
            "cse_barrier_expander",
            # With those kept, it aborts the process on a barrier in a small loop.
            "small-while-loop-hoisting",
            # Short sums then stay loops that fuse.
            "tree_reduction_rewriter",
            # Whole batches go to the cores, which is faster than splitting each small kernel among them.
            "cpu-parallel-task-assigner",
        ]
    ),
    # The library kernels copy out every broadcast they read, which costs gradients a third of their time.
    "xla_cpu_experimental_ynn_fusion_type": "",
}


def exact_products() -> AbstractContextManager:
    """Unless the user has chosen a precision. A recent GPU would multiply float32 matrices to only three digits."""
    return jax.default_matmul_precision(jax.default_matmul_precision.value or "highest")


def jit(function: Callable[..., Any]) -> Any:
    """JAX accepts compiler options on the outermost `jit` only, so do not call the result under another."""
    options = dict(_accepted_options()) if fusion.for_cpu() else {}
    program = jax.jit(function, compiler_options=options or None)
    if "xla_disable_hlo_passes" not in options:
        return program
    call: Any = fusion.barriers_kept()(program)
    call.lower = fusion.barriers_kept()(program.lower)
    return call


@functools.cache
def _accepted_options() -> tuple[tuple[str, Any], ...]:
    """The options that this JAX knows. One that it has dropped then costs speed, and not the run."""

    def accepted(options: Any) -> bool:
        try:
            jax.jit(lambda: (), compiler_options=dict(options)).lower().compile()
        except (RuntimeError, ValueError):
            return False
        return True

    every = tuple(CPU_OPTIONS.items())
    return every if accepted(every) else tuple(one for one in every if accepted([one]))
