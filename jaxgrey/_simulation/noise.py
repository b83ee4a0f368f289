"""The observation noise that simulations add to a true path."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from jaxgrey._data.types import Values, is_traced, namespace
from jaxgrey._intake.arrays import read_keys
from jaxgrey._model.functions import fingerprint, trace
from jaxgrey._model.options import number
from jaxgrey._numerics.linalg import matvec

# Replication indices are 32-bit integers, and the last block may run past the last replication, so leave room for it.
MAX_REPLICATIONS = 2**32 - 2**25

Sampler = Callable[[PRNGKeyArray, tuple[int, ...]], Float[Array, "n d"]]


class Noise(eqx.Module):
    """The distribution of the observation noise. The noise of replication i depends only on the key and on i.

    Attributes:
        key, generator: the raw data of the random key, and the name of its implementation.
        sd: the standard deviation at each time, for each variable.
        mixing: the square root of the correlation matrix, or `None` if the variables' errors are independent.
        sampler: the caller's replacement for standard normal draws, if any.
        sampler_version: a fingerprint of the traced sampler. It changes when any variable that the sampler reads
            changes, so that a program that was compiled with the old value is not reused.
    """

    key: UInt32[Values, " words"]
    sd: Float[Array, "n d"]
    mixing: Float[Array, "d d"] | None
    generator: Any = eqx.field(static=True)
    sampler: Sampler | None = eqx.field(static=True)
    sampler_version: Hashable = eqx.field(static=True)  # changes with any variable that the sampler reads

    @property
    def _root(self) -> PRNGKeyArray:
        return jax.random.wrap_key_data(jnp.asarray(self.key), impl=self.generator)

    def truth_key(self, index: UInt32[Array, ""]) -> PRNGKeyArray:
        """Return the key for drawing one replication's truth.

        It is derived from an index that no replication can have, which makes it independent of all the noise.
        """
        return jax.random.fold_in(jax.random.fold_in(self._root, np.uint32(2**32 - 1)), index)

    def ahead(self, horizon: int) -> "Noise":
        """The noise of future observations, which is independent of the past, and as large as at the last time."""
        key = jax.random.key_data(jax.random.fold_in(self._root, np.uint32(2**32 - 2)))
        return dataclasses.replace(self, key=key, sd=jnp.tile(self.sd[-1], (horizon, 1)))

    def draw(self, index: UInt32[Array, ""]) -> Float[Array, "n d"]:
        """Draw the observation errors of one replication."""
        key, shape = jax.random.fold_in(self._root, index), self.sd.shape
        draws = jax.random.normal(key, shape, self.sd.dtype) if self.sampler is None else self.sampler(key, shape)
        if jnp.shape(draws) != shape:
            raise ValueError(f"sampler must return the shape that it is given, {shape}; got {jnp.shape(draws)}")

        def shaped(row: tuple[Array, Array]) -> Array:
            return row[0] * (row[1] if self.mixing is None else matvec(self.mixing, row[1]))

        # A loop forces XLA to store the draws. Without it, XLA would generate them again in each operation that uses
        # them.
        return jax.lax.map(shaped, (self.sd, draws.astype(self.sd.dtype)))


def _symmetric_root(matrix: Float[Values, "d d"]) -> Any:
    """Return the symmetric square root of a positive semi-definite matrix, in NumPy or in JAX."""
    xp = namespace(matrix)
    values, vectors = xp.linalg.eigh(matrix)
    return (vectors[:, None] * xp.sqrt(xp.where(values > 1e-14, values, 0))[None, None] * vectors[None]).sum(-1)


_differentiable_root = jax.custom_jvp(_symmetric_root)


@_differentiable_root.defjvp
def _root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Differentiate the root S of M by solving the Sylvester equation S dS + dS S = dM.

    JAX's own derivative goes through the eigenvectors, and is wrong when eigenvalues repeat. They do repeat for the
    identity, and whenever three or more variables share one correlation. If M is singular, the pseudo-inverse holds
    its zero eigenvalues fixed, since their square roots have no finite derivative.
    """
    root, change = _differentiable_root(*primals), (tangents[0] + tangents[0].T) / 2
    eye = jnp.eye(len(root), dtype=root.dtype)
    inverse = jnp.linalg.pinv(jnp.kron(root, eye) + jnp.kron(eye, root))
    return root, jnp.sum(inverse * change.reshape(1, -1), 1).reshape(root.shape)


def _mixing(correlation: Any, d: int) -> Any:
    """Check the `correlation` option, and return the symmetric square root of the correlation matrix.

    Unlike a Cholesky factor, this root exists even at a correlation of 1.
    """
    matrix = number("correlation", correlation, -1, 1)
    xp = namespace(matrix)
    matrix = xp.where(np.eye(d, dtype=bool), 1, matrix) if matrix.ndim == 0 else matrix
    if matrix.shape != (d, d):
        raise ValueError(f"correlation must be a number or have shape {(d, d)}; got {matrix.shape}")
    if xp is not np:
        return _differentiable_root(matrix)
    least = np.linalg.eigvalsh(matrix)[0]
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1) and least > -1e-9):
        raise ValueError(
            f"correlation must be symmetric and positive semi-definite, with a unit diagonal; got {correlation}"
        )
    return _symmetric_root(matrix)


def _read_key(key: Any) -> PRNGKeyArray:
    if key is None:
        raise TypeError("drawing at random needs a key, such as key=jax.random.key(0), or an integer seed")
    if (key := read_keys(key)).shape:
        raise ValueError(f"expected one key; got shape {key.shape}")
    return key


def read_noise(shape: tuple[int, ...], dtype: np.dtype, noise: Any, correlation: Any, sampler: Any, key: Any) -> Noise:
    """Check the options that describe the noise on a path of this shape, and collect them in a `Noise`."""
    if sampler is not None and not callable(sampler):
        raise TypeError(f"sampler must be a function of (key, shape); got {sampler!r}")
    key, sd = _read_key(key), number("noise", noise, 0)
    if sd.ndim > len(shape) or any(a not in (1, b) for a, b in zip(sd.shape[::-1], shape[::-1], strict=False)):
        raise ValueError(f"expected noise that broadcasts against {shape}; got {sd.shape}")
    sd = namespace(sd).broadcast_to(sd, shape).reshape(shape[0], -1).astype(dtype)
    mixing = None if correlation is None else _mixing(correlation, sd.shape[1]).astype(dtype)
    data = jax.random.key_data(key)
    version = sampler and fingerprint(trace(lambda key: sampler(key, sd.shape), dtype == np.float64, key)[0])
    return Noise(data if is_traced(data) else np.asarray(data), sd, mixing, jax.random.key_impl(key), sampler, version)
