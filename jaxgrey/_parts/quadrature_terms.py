"""Forcings with no closed-form response, integrated by composite Gauss-Legendre quadrature."""

import abc
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._data.series import caller_time
from jaxgrey._data.types import Listed, Numbers, Values
from jaxgrey._model.functions import as_pytree_function
from jaxgrey._model.hyperparameters import Exposed, Search, function_field
from jaxgrey._model.options import number
from jaxgrey._numerics import guards
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.linalg import matmul, matvec
from jaxgrey._numerics.loops import loop
from jaxgrey._numerics.lstsq import Columns
from jaxgrey._parts.forcing import Flow, Grid, Scaling, Term

# The number of quadrature nodes in each panel. Here a panel is one piece of an interval, not a batch of series.
NODES = 24
# An interval longer than this many steps is split into several panels.
PANEL_STEPS = 4
# An interval that needs more than PANEL_BASE**2 panels gives NaN.
PANEL_BASE = 16


class Integrated(Term):
    """The base class of terms that can only be evaluated at points, so that their integrals need quadrature."""

    partial: ClassVar[bool] = True
    dated: ClassVar[bool] = True
    # The quadrature nodes on [0, 1] are raised to this power. A power above 1 crowds them towards the start.
    grading: ClassVar[int] = 1

    @abc.abstractmethod
    def at(self, t: Float[Array, " m"], scaling: Scaling) -> Float[Array, "m p"]:
        """The working basis at any times."""

    def values(self, grid: Grid) -> Columns:
        return list(self.at(grid.t, grid.scaling).T)

    def means(self, grid: Grid) -> Columns:
        ends = self.at(grid.t[1:], grid.scaling)
        eye = jnp.eye(ends.shape[1], dtype=ends.dtype)
        return list(guards.divide(self._convolve(None, eye, grid), grid.h[:, None], ends).T)

    def response(self, B: Float[Array, "d p"], flow: Flow, grid: Grid, derivative: bool) -> Float[Array, "m d"]:
        if not derivative:
            return self._convolve(flow.A, B, grid)
        # Integrate by parts, so that u itself need not be differentiable.
        f = matvec(B[None], self.at(grid.t, grid.scaling))
        return f[1:] - matvec(flow.phis[0], f[:-1]) + self._convolve(flow.A, matmul(flow.A, B), grid)

    def _convolve(self, A: Float[Array, "d d"] | None, B: Float[Array, "d p"], grid: Grid) -> Float[Array, "m d"]:
        """The integral of exp(A (end - s)) B u(s) over each interval; `None` stands for A = 0."""
        panels = jnp.maximum(jnp.ceil(jnp.abs(jax.lax.stop_gradient(grid.h)) / (PANEL_STEPS * grid.scaling.step)), 1)
        start = (panels, jnp.zeros((len(grid.t) - 1, len(B)), B.dtype))
        args = (self, A, B, grid, panels)
        left, total = loop(lambda state: jnp.any(state[0] > 0), _add_panel, PANEL_BASE, start, args)
        return jnp.where(left[:, None] > 0, jnp.nan, total)


def _add_panel(state: tuple[Array, Array], args: tuple[Integrated, Any, Array, Grid, Array]) -> tuple[Array, Array]:
    """Add the next panel's contribution to the integral of each interval that still has panels left."""
    (left, total), (term, A, B, grid, panels) = state, args
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    nodes = (nodes + 1) / 2
    rule = np.stack([nodes**term.grading, term.grading * nodes ** (term.grading - 1) * weights / 2], 1)
    width = grid.h / panels

    def add_node(done: Array, node: Array) -> tuple[Array, None]:
        offset = width * (panels - jnp.maximum(left, 1) + node[0])
        f = matvec(B[None], term.at(grid.t[:-1] + offset, grid.scaling))
        if A is not None:
            f = matvec(phi(A[None] * (grid.h - offset)[:, None, None], 0)[0], f)
        return done + jnp.where(left > 0, node[1] * width, 0)[:, None] * f, None

    return left - 1, lax.scan(add_node, total, jnp.asarray(rule, B.dtype))[0]


class Power(Integrated):
    """A power of time as the forcing, u = t^exponent. For negative times, the exponent must be a whole number.

    Args:
        exponent: the power of t. `refine` can choose it for each series.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Grey(jg.Power(0.5)), x, 2).round(1)
        array([26.1, 29.5])
    """

    exponent: Annotated[Float[Values, "*batch"], Search(-2.0, 4.0, trials=24, shapes_path=True)]

    # Crowding the nodes keeps the quadrature accurate on an interval that starts at the singularity at t = 0.
    grading: ClassVar[int] = 4

    def __init__(self, exponent: Numbers):
        self.exponent = number("exponent", exponent)

    def labels(self, drivers: int) -> list[str]:
        return ["t^exponent"]

    def _unit(self, scaling: Scaling) -> Float[Array, ""]:
        return (jnp.abs(scaling.distance) + 1) * scaling.radius

    def at(self, t: Float[Array, " m"], scaling: Scaling) -> Float[Array, "m 1"]:
        return guards.power(caller_time(t, scaling.epoch) / self._unit(scaling), self.exponent)[:, None]

    def units(self, scaling: Scaling) -> Float[Array, " 1"]:
        return (self._unit(scaling) ** self.exponent)[None]


class SmoothForcing(Integrated):
    """The base class of forcings that are smooth functions of time. A subclass implements `u`.

    Fields that are declared with `Search` are hyperparameters. To use a plain function without writing a class, pass it
    to `jg.Basis`.

    Examples:
        >>> class Root(jg.core.SmoothForcing):
        ...     def u(self, t):
        ...         return jnp.sqrt(t)
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Grey(Root()), x, 2).round(1)
        array([26.1, 29.5])
    """

    cyclic: ClassVar[bool] = True

    @abc.abstractmethod
    def u(self, t: Float[Array, ""]) -> Float[ArrayLike, ""] | Float[ArrayLike, " p"] | Listed:
        """The forcing at one time on the caller's axis: a number, or one for each column of B."""

    def _vector(self, t: Float[Array, ""]) -> Float[Array, " p"]:
        u = jnp.atleast_1d(jnp.asarray(self.u(t), t.dtype))
        if u.ndim != 1:
            raise ValueError(f"a forcing's function must return a scalar or a vector for one time; got shape {u.shape}")
        return u

    def labels(self, drivers: int) -> list[str]:
        with jax.numpy_dtype_promotion("standard"):
            # Only the shape of the result is needed, so allow the function to mix precisions.
            size = len(jax.eval_shape(lambda t: self._vector(t), jax.ShapeDtypeStruct((), jnp.float32)))
        return [f"u{i + 1}(t)" for i in range(size)]

    def at(self, t: Float[Array, " m"], scaling: Scaling) -> Float[Array, "m p"]:
        return jax.vmap(self._vector)(caller_time(t, scaling.epoch))


TimeFunction = Callable[[Float[Array, ""]], Float[ArrayLike, ""] | Float[ArrayLike, " p"] | Listed]


class Basis(SmoothForcing):
    """A forcing given by your own function, u = fn(t).

    If a plain function reads outside variables, they keep the values that they have when the `Basis` is created.

    Args:
        fn: a smooth JAX function or an Equinox network, which takes one time and returns a scalar or a vector. The
            numbers in an Equinox module or in a `jax.tree_util.Partial` can be tuned.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Grey(jg.Basis(jnp.sqrt)), x, 2).round(1)
        array([26.1, 29.5])
    """

    fn: TimeFunction = function_field("basis")

    def __init__(self, fn: TimeFunction):
        if not callable(fn):
            raise TypeError(f"fn must be a function of time; got {fn!r}")
        self.fn = as_pytree_function(fn, ((),))

    def u(self, t: Float[Array, ""]) -> Float[ArrayLike, ""] | Float[ArrayLike, " p"] | Listed:
        fn = self.fn.function if isinstance(self.fn, Exposed) else self.fn
        # A network with `in_size=1` expects a vector of length one rather than a scalar.
        return fn(t[None] if getattr(fn, "in_size", None) == 1 else t)
