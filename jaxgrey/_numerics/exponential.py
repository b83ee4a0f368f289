"""The matrix exponential and its phi functions, phi_j(Z) = sum_i Z^i / (i + j)!.

They are the top blocks of the exponential of an augmented matrix, and never need an inverse of Z.
`jax.scipy.linalg.expm` gives NaN on badly scaled matrices and under `vmap` pays for every Pade order.
"""

import itertools
from math import factorial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Inexact

from jaxgrey._numerics.linalg import add, identity, matmul
from jaxgrey._numerics.loops import by_jacobian, loop

JACOBIAN_SIZE = 3  # up to here, d^2 forward derivatives cost less than a loop that reverse mode can pass through
SQUARING_BASE = 8  # a matrix that needs more squarings than the square of this gives NaN


def phi(z: Inexact[Array, "m d d"], order: int) -> list[Inexact[Array, "m d d"]]:
    """exp(Z), phi_1(Z), ..., phi_order(Z) for each real or complex matrix."""
    if z.shape[-1] == 1:
        return _scalar(z, order)
    small = z.shape[-1] <= JACOBIAN_SIZE

    def one(matrix: Array) -> list[Array]:
        return _matrix(matrix, max(order, 1), small)[: order + 1]

    return jax.vmap(by_jacobian(one) if small else one)(z)


def _taylor(order: int, radius: float, dtype: jnp.dtype) -> list[float]:
    """The coefficients of phi_order that matter within a radius."""
    negligible = float(jnp.finfo(dtype).eps) / 4 / factorial(order)
    needed = itertools.takewhile(lambda i: radius**i / factorial(i + order) > negligible, itertools.count())
    return [1 / factorial(i + order) for i in needed]


def _scalar(z: Inexact[Array, "..."], order: int) -> list[Inexact[Array, "..."]]:
    """Near zero, the Taylor series and the recurrence downwards; elsewhere, the recurrence up from exp."""
    radius = max(0.5, order / 2)
    near = jnp.abs(z) < radius
    small, reciprocal = jnp.where(near, z, 0), 1 / jnp.where(near, 1, z)
    series = jnp.zeros_like(z)
    for coefficient in reversed(_taylor(order, radius, z.dtype)):
        series = series * small + coefficient
    down, up = [series], [jnp.exp(z)]
    for j in range(order):
        down.insert(0, down[0] * small + 1 / factorial(order - 1 - j))
        up.append((up[-1] - 1 / factorial(j)) * reciprocal)
    return [up[0], *(jnp.where(near, a, b) for a, b in zip(down[1:], up[1:], strict=True))]


def _matrix(z: Inexact[Array, "d d"], order: int, plain_loop: bool) -> list[Inexact[Array, "d d"]]:
    """Scaling and squaring. It squares exp(Z) - I, which keeps the digits of slow modes beside fast ones."""
    eye = identity(z)
    norm = jnp.abs(lax.stop_gradient(z)).sum(0).max()
    halvings = jnp.maximum(jnp.frexp(norm)[1], 0)
    z = z * jnp.ldexp(jnp.ones_like(norm), -halvings)

    # Paterson-Stockmeyer: Horner's rule in Z^4 takes 7 products where the plain rule takes 17.
    square = matmul(z, z)
    powers, fourth = [eye, z, square, matmul(square, z)], matmul(square, square)
    coefficients = _taylor(order, 1.0, z.dtype)
    chunks = [
        add(c * p for c, p in zip(coefficients[i : i + 4], powers, strict=False))
        for i in range(0, len(coefficients), 4)
    ]
    phis = [chunks.pop()]
    while chunks:
        phis[0] = matmul(phis[0], fourth) + chunks.pop()
    for j in reversed(range(order)):
        phis.insert(0, matmul(z, phis[0]) + (eye / factorial(j) if j else 0))

    possible = halvings <= SQUARING_BASE**2
    state = (jnp.where(possible, halvings, 0).astype(norm.dtype), phis)
    if plain_loop:
        _, phis = lax.while_loop(_unfinished, _double, state)
    else:
        _, phis = loop(_unfinished, _double, SQUARING_BASE, state, None)
    return [jnp.where(possible, phis[0] + eye, jnp.nan), *phis[1:]]


def _unfinished(state: tuple[Array, list[Array]]) -> Array:
    return state[0] > 0


def _double(state: tuple[Array, list[Array]], _: None = None) -> tuple[Array, list[Array]]:
    """From exp(Z) - I and the phi functions of Z, those of 2 Z."""
    left, phis = state
    return left - 1, [
        add([matmul(phis[0], p), 2 * p, *(phis[i] / factorial(j - i) for i in range(1, j))]) / 2**j
        for j, p in enumerate(phis)
    ]
