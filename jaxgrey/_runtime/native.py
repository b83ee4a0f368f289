"""Has XLA's CPU compiler emit a whole loop as one native function.

Its runtime otherwise hands each operation to a thread pool, which costs more than these small operations do.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jaxtyping import Array, Float

from jaxgrey._runtime.lanes import UNCHANGED, reduces_plainly

_ONE_FUNCTION = {"xla_cpu_small_call": "true", "inlineable": "false"}

# Such a function cannot call a library, so a program with any other primitive is compiled the ordinary way.
_PRIMITIVES = UNCHANGED | frozenset(
    """
    bitcast_convert_type broadcast_in_dim closed_call cond custom_jvp_call custom_linear_solve custom_vjp_call
    custom_vmap_call dot_general dynamic_slice gather iota jit optimization_barrier pad random_bits
    random_fold_in random_split random_unwrap random_wrap remat2 reshape scan slice tile transpose while
    """.split()  # noqa: SIM905
)
_LIBRARIES = ("ynn", "xnn", "onednn")  # flags that name these may hand more operations to them


def _equations(jaxpr: Any) -> Iterator[Any]:
    yield from jaxpr.eqns
    for inner in core.subjaxprs(jaxpr):
        yield from _equations(inner)


def can_hold(program: Any) -> bool:
    """Whether a closed jaxpr can run inside a native function."""
    if any(name in os.environ.get("XLA_FLAGS", "") for name in _LIBRARIES):
        return False
    # That option makes constants into operands that no witness reads. XLA 0.12 has it on, and allows unused ones.
    hidden_operands = jax.__version_info__ < (0, 12) and getattr(
        jax.config, "jax_use_simplified_jaxpr_constants", False
    )
    each = _equations(program.jaxpr)
    return not hidden_operands and all(one.primitive.name in _PRIMITIVES and reduces_plainly(one) for one in each)


def call(
    loop: Callable[[list[Array], Array, Float[Array, ""]], list[Array]],
    operands: Sequence[Array],
    count: Array,
) -> list[Array]:
    """Run `loop(operands, count, witness)` as one native function.

    XLA aborts the process if such a call has an operand that is not used. The witness prevents that. It is a number
    that is computed from every operand, behind a barrier so that none is folded into a constant. The loop must write it
    into each result before its first pass. Since the count may be zero, XLA must then assume that every result depends
    on every operand.
    """
    from jax.experimental.xla_metadata import set_xla_metadata

    def function(present: list[Array | None], count: Array) -> list[Array]:
        witness = sum(a[(0,) * a.ndim].real.astype(jnp.float32) for a in [*present, count] if a is not None)
        whole = [jnp.zeros(b.shape, b.dtype) if a is None else a for a, b in zip(present, operands, strict=True)]
        return loop(whole, count, jnp.asarray(witness))

    first, *rest = jax.jit(function)(*lax.optimization_barrier(([a if a.size else None for a in operands], count)))
    return [set_xla_metadata(first, **_ONE_FUNCTION), *rest]
