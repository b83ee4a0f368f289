"""Second-order grey models: y'' = A y' + B y + c."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxgrey._model.family import Family, Regression, regression_estimate
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Estimate
from jaxgrey._model.series import Future, Series
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.guards import once
from jaxgrey._numerics.loops import select
from jaxgrey._numerics.lstsq import least_squares
from jaxgrey._parts.accumulation import Accumulation


class Theta(NamedTuple):
    """The equation in working units and steps, for the state y - y(t1), and y at the last time or at the second."""

    A: Float[Array, ""]
    B: Float[Array, ""]
    c: Float[Array, ""]
    anchor: Float[Array, ""]


class Recurrence(NamedTuple):
    """y[k+1] = near y[k] + far y[k-1] + constant, which the solution obeys exactly; and y[1] = gain y'[0] + push."""

    near: Float[Array, ""]
    far: Float[Array, ""]
    constant: Float[Array, ""]
    gain: Float[Array, ""]
    push: Float[Array, ""]

    @staticmethod
    def of(theta: Theta) -> "Recurrence":
        """By the Cayley-Hamilton theorem."""
        zero = jnp.zeros_like(theta.A)
        (step,), (integral,) = phi(jnp.array([[[zero, zero + 1], [theta.B, theta.A]]]), 1)
        push, turn = integral[:, 1] * theta.c
        constant = push * (1 - step[1, 1]) + step[0, 1] * turn
        return Recurrence(*map(once, (step[0, 0] + step[1, 1], -jnp.exp(theta.A), constant, step[0, 1], push)))

    def onwards(self, before: Array, y: Array, real: Bool[Array, " m"]) -> tuple[Array, Float[Array, " m"]]:
        """The last y but one, and y after each interval. One that is padding changes nothing."""

        def step(state: tuple[Array, Array], real: Array) -> tuple[tuple[Array, Array], Array]:
            state = select(real, (state[1], self.near * state[1] + self.far * state[0] + self.constant), state)
            return state, state[1]

        (before, _), path = lax.scan(step, (before, y), real)
        return before, path

    def between(self, last: Array, real: Bool[Array, " m"]) -> tuple[Array, Float[Array, " m"]]:
        """The same from the second point on, between zero and a last y. Shooting would lose a growing mode's digits."""

        def eliminate(link: tuple[Array, Array], real: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            slope = 1 / (self.near + self.far * link[0])  # y[k] = slope y[k+1] + offset
            new = slope, -slope * (self.far * link[1] + self.constant)
            return select(real, new, link), select(real, new, (jnp.ones_like(slope), 0 * slope))

        (slope, offset), links = lax.scan(eliminate, (0 * last, 0 * last), real)
        path = lax.scan(lambda y, link: (link[0] * y + link[1],) * 2, last, links, reverse=True)[1]
        return slope * last + offset, path


class SecondOrder(Family):
    """y'' = A y' + B y + c, from y = x[1] at the first time. For regular grids.

    Attributes:
        level: whether there is a term in y. Otherwise `Params.B` is empty.
        both_ends: the solution also passes through the last y. Otherwise it starts with y' = x[1].
    """

    level: bool = eqx.field(static=True)
    both_ends: bool = eqx.field(static=True)

    outputs: ClassVar[None] = None

    @property
    def regular_only(self) -> bool:
        return True

    def design(self, series: Series) -> Regression:
        """x[k] - x[k-1] = A x[k] + B z[k] + c, over the width of a step."""
        x = series.scaled
        y = (Accumulation().rise(x, series) + x[:1] * float(series.unscaled))[:, 0]
        columns = {"x": x[1:, 0], **({"y": (y[:-1] + y[1:]) / 2} if self.level else {}), "1": jnp.ones_like(y[1:])}
        return Regression(list(columns.values()), [jnp.diff(x[:, 0]) / series.step], list(columns))

    def solve(self, design: Regression, series: Series) -> Estimate:
        x, h = series.scaled, series.step
        solution = least_squares([design.columns[-1], *design.columns[:-1]], design.targets, series.weights)
        c, A, *B = solution.coefficients[0]
        theta = Theta(A * h, B[0] * h**2 if B else 0 * h, c * h, Accumulation().rise(x, series)[-1, 0] / h)
        if not self.both_ends:
            recurrence = Recurrence.of(theta)
            theta = theta._replace(anchor=recurrence.gain * x[0, 0] + recurrence.push)
        return regression_estimate(theta, solution, series)

    def respond(self, theta: Theta, series: Series, future: Future | None) -> Float[Array, "m 1"]:
        """The time response of y, differenced."""
        recurrence, zero, anchor = Recurrence.of(theta), 0 * theta.anchor, theta.anchor
        if self.both_ends:
            before, path = recurrence.between(anchor, series.mask[2:])
            path = jnp.concatenate([zero[None], path, anchor[None]])
        else:
            before, path = recurrence.onwards(zero, anchor, series.mask[2:])
            path = jnp.concatenate([zero[None], anchor[None], path])
        if future is None:
            return jnp.concatenate([series.x[:1], jnp.diff(path)[:, None] * series.scale[None]])
        _, ahead = recurrence.onwards(before, path[-1], jnp.diff(series.times_ahead(future)) > 0)
        return jnp.diff(ahead, prepend=path[-1:])[:, None] * series.scale[None]

    def params(self, theta: Theta, series: Series) -> Params:
        h, eta = series.step, series.x[0, 0]
        B = theta.B / h**2
        return Params(theta.A / h, B[None][: int(self.level)], eta, theta.c * series.scale[0] / h - B * eta)

    def equation(self, params: Params) -> list[str]:
        terms = [f"{params.A:.6g} y'", *(f"{B:.6g} y" for B in params.B), f"{params.c:.6g}"]
        return [f"y'' = {' + '.join(terms).replace('+ -', '- ')},  y(t1) = {params.eta:.6g}"]
