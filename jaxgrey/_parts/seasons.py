"""Seasons, counted from a series' first observation."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgrey._data.series import COARSEST
from jaxgrey._numerics.linalg import matvec
from jaxgrey._numerics.lstsq import Columns, columns_of
from jaxgrey._parts.exact_terms import taylor_response
from jaxgrey._parts.forcing import Flow, Grid, Term


def seasons(steps: Float[Array, " m"], period: int) -> Float[Array, "m period"]:
    """A one for the season of each time, given its steps from the first. A time within a step belongs to that step."""
    whole = jnp.ceil(steps - 1 / COARSEST)
    season = whole - period * jnp.floor((whole + 0.5) / period)  # the remainder of floats is not vectorised
    return (season[:, None] == jnp.arange(period, dtype=steps.dtype)[None]).astype(steps.dtype)


class Dummies(Term):
    """u = a dummy for each season but the first, which holds over that season's step. For `Grey` on a regular grid."""

    period: int = eqx.field(static=True)

    regular_only: ClassVar[bool] = True
    by_season: ClassVar[bool] = True

    def phi_order(self, derivative: bool) -> int:
        return 1

    def labels(self, drivers: int) -> list[str]:
        return [f"[season {k}]" for k in range(2, self.period + 1)]

    def _at_ends(self, grid: Grid) -> Float[Array, "m+1 period-1"]:
        return seasons((grid.t - grid.scaling.origin) / grid.scaling.step, self.period)[:, 1:]

    def values(self, grid: Grid) -> Columns:
        return columns_of(self._at_ends(grid))

    def means(self, grid: Grid) -> Columns:
        return columns_of(self._at_ends(grid)[1:])

    def response(self, B: Float[Array, "d p"], flow: Flow, grid: Grid, derivative: bool) -> Float[Array, "m d"]:
        return taylor_response(flow, grid, [matvec(B[None], self._at_ends(grid)[1:])])
