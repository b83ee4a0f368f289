"""Published approximations to a grey model's time response."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgrey._numerics.accumulate import Steps
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.linalg import identity, inverse, matmul, matvec
from jaxgrey._parts.forcing import Grid


def recursion(A: Float[Array, "d d"], f: Float[Array, "m d"], h: Float[Array, " #m"], weight: Array) -> Steps:
    """The response that steps the regression's own difference equation, solved for y[k].

    `f` is the forcing as it entered the rows of the regression, and `weight` is the background weight lambda.
    """
    step, weight = A[None] * h[:, None, None], weight[:, None, :]
    solve = inverse(identity(step) - step * (1 - weight))
    # At a pole of the difference equation, the size and the sign of the step would be those of a rounding error.
    solve = jnp.where(jnp.abs(solve) < float(jnp.finfo(A.dtype).eps) ** -0.75, solve, jnp.nan)
    return Steps(matmul(solve, identity(step) + step * weight), matvec(solve, h[:, None] * f), len(f))


def classical(A: Float[Array, "d d"], f: Float[Array, "m+1 d"], grid: Grid) -> Steps:
    """The classical response, which computes y(t[k]) as if the forcing had always had its value at t[k]."""
    elapsed = (grid.t - grid.scaling.origin)[:, None]
    forced = elapsed * matvec(phi(A[None] * elapsed[..., None], 1)[1], f)
    transition = _exponential(A, grid.h)
    return Steps(transition, forced[1:] - matvec(transition, forced[:-1]), len(f) - 1)


def trapezoid(A: Float[Array, "d d"], f: Float[Array, "m+1 d"], grid: Grid) -> Steps:
    """The response whose convolution integral is approximated by the trapezoid rule."""
    transition = _exponential(A, grid.h)
    return Steps(transition, grid.h[:, None] * (matvec(transition, f[:-1]) + f[1:]) / 2, len(f) - 1)


def midpoint(A: Float[Array, "d d"], f: Float[Array, "m+1 d"], grid: Grid) -> Steps:
    """The response whose convolution integral is approximated with the exponential at each interval's midpoint."""
    half = _exponential(A, grid.h / 2)
    return Steps(matmul(half, half), grid.h[:, None] * matvec(half, (f[:-1] + f[1:]) / 2), len(f) - 1)


def _exponential(A: Float[Array, "d d"], h: Float[Array, " m"]) -> Float[Array, "m d d"]:
    return phi(A[None] * jnp.reshape(h, (-1, 1, 1)), 0)[0]


# The responses that read the forcing at the ends of the intervals, by the name that `Grey` takes as `response`.
FROM_ENDS = {"classical": classical, "trapezoid": trapezoid, "midpoint": midpoint}
