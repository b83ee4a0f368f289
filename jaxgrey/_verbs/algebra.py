"""Least squares and matrix exponentials for any batch of small arrays."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree, Real

from jaxgrey._data.panel import Panel
from jaxgrey._data.types import Listed, Values, namespace
from jaxgrey._intake.arrays import as_numbers
from jaxgrey._intake.call import precision
from jaxgrey._model.estimator import Solution
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import MAX_REGRESSORS
from jaxgrey._numerics import exponential
from jaxgrey._numerics.guards import all_finite, isolated, magnitude
from jaxgrey._numerics.lstsq import least_squares
from jaxgrey._runtime.mapping import map_arrays
from jaxgrey._runtime.panels import is_on_host

MAX_ORDER = 20


def _over_batch(function: Callable[[PyTree, None], PyTree], batch: tuple[int, ...], *arrays: Any) -> PyTree:
    """Map a function over the leading `batch` axes of some arrays, choosing precision and device as a fit does."""
    kind = Panel(None, **precision((), *arrays))
    traced = not is_on_host(arrays)
    dtype = jax.dtypes.canonicalize_dtype(kind.dtype) if traced else kind.dtype
    xp = jnp if traced else np
    flat = [xp.asarray(a, dtype).reshape(math.prod(batch), *a.shape[len(batch) :]) for a in arrays]
    result = map_arrays(function, flat, None, None if traced else dtype, kind.device)
    return kind.deliver(jax.tree.map(lambda a: a.reshape(batch + a.shape[1:]), result))


def _solve(matrix: Float[Array, "m k"], targets: Float[Array, "m d"], weights: Float[Array, " m"]) -> Solution:
    matrix, targets = (jnp.where(weights[:, None] == 0, 0, part) for part in (matrix, targets))
    columns, units = magnitude(matrix), magnitude(targets)
    found = least_squares(
        list((matrix / columns[None]).T), list((targets / units[None]).T), weights / magnitude(weights)
    )
    usable = all_finite((matrix, targets, weights)) & (weights >= 0).all()
    coefficients = found.coefficients.T * units[None] / columns[:, None]
    return Solution(
        jnp.where(usable, coefficients, jnp.nan), found.dropped & usable, jnp.where(usable, found.condition, jnp.nan)
    )


def _solve_one(arrays: list[Array], _: None) -> Solution:
    return isolated(_solve, lambda solution: ~all_finite(solution.coefficients))(*arrays)


def lstsq(
    matrix: Real[ArrayLike, "*batch m k"] | Listed,
    target: Real[ArrayLike, "*batch m"] | Real[ArrayLike, "*batch m d"] | Listed,
    weights: Real[ArrayLike, "*batch m"] | Listed | None = None,
) -> Solution:
    """Solve a batch of weighted least-squares problems, which is the second of the three steps of a fit.

    The target has as many axes as the matrix if there are several targets, and otherwise one fewer. Batch axes of size
    one broadcast. A row of weight zero is left out. Any other that is not finite, or has a negative weight, gives NaN.

    Args:
        matrix: the regressors, `(..., rows, columns)`.
        target: `(..., rows)`, or `(..., rows, targets)`.
        weights: the weight of each row, `(..., rows)`. By default they are equal.

    Returns:
        A `Solution`.

    Examples:
        >>> jg.core.lstsq([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]], [3.0, 5.0, 7.0]).coefficients.round(3)
        array([3., 2.])
    """
    a, b = as_numbers("matrix", matrix), as_numbers("target", target)
    if a.ndim < 2 or not (a.shape[-2] and 1 <= a.shape[-1] <= MAX_REGRESSORS):
        raise ValueError(f"matrix must have shape (..., m, k), with 1 to {MAX_REGRESSORS} columns; got {a.shape}")
    several, m = b.ndim == a.ndim, a.shape[-2]
    targets = b if several else b[..., None]
    if targets.ndim != a.ndim or targets.shape[-2] != m or not 1 <= targets.shape[-1] <= MAX_REGRESSORS:
        raise ValueError(f"target must have shape (..., {m}) or (..., {m}, d), for a matrix {a.shape}; got {b.shape}")
    w = np.ones(m) if weights is None else as_numbers("weights", weights)
    if w.shape[-1:] != (m,) or w.ndim >= a.ndim:
        raise ValueError(f"weights must have shape (..., {m}), for a matrix {a.shape}; got {w.shape}")
    batch = np.broadcast_shapes(a.shape[:-2], targets.shape[:-2], w.shape[:-1])
    parts = [namespace(v).broadcast_to(v, batch + v.shape[-rank:]) for v, rank in ((a, 2), (targets, 2), (w, 1))]
    found = _over_batch(_solve_one, batch, *parts)
    return found if several else Solution(found.coefficients[..., 0], found.dropped, found.condition)


@functools.cache
def _phi_of_order(order: int) -> Callable[[list[Array], None], Array]:
    def one(matrix: Float[Array, "d d"]) -> Float[Array, "d d"]:
        scale = exponential.balancing(matrix)
        value = exponential.phi((matrix * (scale[None] / scale[:, None]))[None], order)[order][0]
        return jnp.where(all_finite(matrix), value * (scale[:, None] / scale[None]), jnp.nan)

    return lambda arrays, _: isolated(one, lambda value: ~all_finite(value))(*arrays)


def phi(A: Real[ArrayLike, "*batch d d"] | Listed, order: int) -> Float[Values, "*batch d d"]:
    """The sum over i of A^i / (i + order)!, for each matrix of a batch.

    Order 0 is exp(A), and order 1 is (exp(A) - I) / A, but without an inverse: it is smooth through a singular A.

    Args:
        A: square matrices, `(..., d, d)`.
        order: a whole number, from zero.

    Returns:
        The function of each matrix, in the same shape.

    Examples:
        >>> jg.core.phi([[0.0]], 2).tolist()
        [[0.5]]
    """
    a = as_numbers("A", A)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2] or not 1 <= a.shape[-1] <= MAX_REGRESSORS:
        raise ValueError(f"A must have shape (..., d, d), with d from 1 to {MAX_REGRESSORS}; got {a.shape}")
    return _over_batch(_phi_of_order(whole("order", order, 0, MAX_ORDER)), a.shape[:-2], a)


def expm(A: Real[ArrayLike, "*batch d d"] | Listed) -> Float[Values, "*batch d d"]:
    """The exponential of each matrix of a batch. It is NaN if the norm is over 2^64 even after balancing.

    Args:
        A: square matrices, `(..., d, d)`.

    Returns:
        Their exponentials, in the same shape.

    Examples:
        >>> jg.core.expm([[0.0, 1.0], [0.0, 0.0]]).tolist()
        [[1.0, 1.0], [0.0, 1.0]]
    """
    return phi(A, 0)
