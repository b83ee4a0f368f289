"""`lanes` against `jax.vmap`, on random small programs in the less usual types of number."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from jax import lax

from jaxgrey._runtime.lanes import in_lanes
from jaxgrey._runtime.program import Program
from jaxgrey._runtime.settings import Settings

# One of each kind that the rules tell apart.
DTYPES = list(map(jnp.dtype, [jnp.bool_, jnp.int16, jnp.bfloat16, jnp.complex64]))


def _recast(x):
    """Through the bytes of each number, and back."""
    parts = lax.bitcast_convert_type(x, jnp.uint8)
    return lax.bitcast_convert_type(parts[..., ::-1], x.dtype) if jnp.issubdtype(x.dtype, jnp.integer) else x


# Each keeps the shape (4, 4), and keeps small whole numbers exact, so that the order of a sum does not matter.
STEPS = {
    "max": lambda x: jnp.broadcast_to(x.max(0), x.shape),
    "min": lambda x: jnp.broadcast_to(x.min(1, keepdims=True), x.shape),
    "sum": lambda x: x.at[0].set(jnp.where(jnp.eye(4, dtype=bool), x, x[:1] * 0).sum(0, dtype=x.dtype)),
    "product": lambda x: x @ jnp.eye(4, dtype=x.dtype)[::-1],
    "bits": _recast,
    "transpose": lambda x: x.T,
    "reshape": lambda x: x.reshape(2, 8)[::-1].reshape(4, 4),
    "pad": lambda x: jnp.pad(x[1:], ((0, 1), (0, 0))),
    "join": lambda x: jnp.concatenate([x[:, 2:], x[:, :2]], 1),
    "select": lambda x: jnp.where(x == x.T, x[::-1], x),
    "gather": lambda x: x[jnp.argmax(x[:, 0] == x[1, 1]) * jnp.array([1, 0, 1, 0])],
    "scan": lambda x: lax.scan(lambda held, row: (row, held), x[2], x)[1],
    "branch": lambda x: lax.cond(x[0, 0] == x[0, 1], lambda: x.T, lambda: x[::-1]),
    "loop": lambda x: lax.while_loop(
        lambda s: s[0] < jnp.sum(x[0] == x[1]), lambda s: (s[0] + 1, jnp.roll(s[1], 1)), (0, x)
    )[1],
}


def compare(dtype, names, native):
    """Whether there was anything to compare: JAX itself does not have every operation for every type."""
    x = np.random.default_rng(0).integers(-1, 2, (2, 4, 4, 4))
    x = (x[0] + 1j * x[1] if dtype.kind == "c" else x[0]).astype(dtype)

    def function(inputs, _):
        (x,) = inputs
        for name in names:
            x = STEPS[name](x)
        return [x]

    try:
        expected = jax.jit(jax.vmap(lambda one: function([one], False)[0]))(np.moveaxis(x, -1, 0))
    except (TypeError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        return False
    program = Program(function, [jax.ShapeDtypeStruct((4, 4), dtype)], (False,), Settings.current())
    (found,) = jax.jit(lambda x: in_lanes(program.traced(False), [x], (True,), native))(x)
    assert found.dtype == expected.dtype
    np.testing.assert_array_equal(
        *(np.asarray(a).astype(complex) for a in (np.moveaxis(np.asarray(found), -1, 0), expected))
    )
    return True


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_random_programs(dtype, x64):
    @settings(max_examples=5)
    @given(st.lists(st.sampled_from(list(STEPS)), min_size=1, max_size=4), st.booleans())
    def check(names, native):
        compared.append(compare(dtype, names, native))

    with jax.numpy_dtype_promotion("standard"):
        compared = [compare(dtype, [name], True) for name in ("max", "bits", "transpose")]
        check()
    assert sum(compared) >= 2
