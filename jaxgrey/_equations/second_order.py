"""Second-order grey models: y'' = A y' + B y + c."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Unpack

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxgrey._data.series import Future, Series
from jaxgrey._equations import composed
from jaxgrey._model.estimator import Problem, smoothed
from jaxgrey._model.family import Regression, solved
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Estimate, Traits
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.guards import once
from jaxgrey._numerics.loops import select
from jaxgrey._numerics.lstsq import LeastSquaresFit
from jaxgrey._parts.accumulation import Sums


class Theta(NamedTuple):
    """A fitted second-order model for the state y - y(t1), in working units and with time counted in steps.

    `anchor` is the state at the last time if the model has `both_ends`, and otherwise at the second time.
    """

    A: Float[Array, ""]
    B: Float[Array, ""]
    c: Float[Array, ""]
    anchor: Float[Array, ""]


class Recurrence(NamedTuple):
    """The recurrence y[k+1] = near y[k] + far y[k-1] + constant, which the solution satisfies exactly.

    Starting from y[0] = 0, the first step is y[1] = gain y'[0] + push.
    """

    near: Float[Array, ""]
    far: Float[Array, ""]
    constant: Float[Array, ""]
    gain: Float[Array, ""]
    push: Float[Array, ""]

    @staticmethod
    def of(theta: Theta) -> "Recurrence":
        """Derive the recurrence from the equation's one-step transition matrix, by the Cayley-Hamilton theorem."""
        zero = jnp.zeros_like(theta.A)
        (step,), (integral,) = phi(jnp.array([[[zero, zero + 1], [theta.B, theta.A]]]), 1)
        push, turn = integral[:, 1] * theta.c
        constant = push * (1 - step[1, 1]) + step[0, 1] * turn
        return Recurrence(*map(once, (step[0, 0] + step[1, 1], -jnp.exp(theta.A), constant, step[0, 1], push)))

    def onwards(self, before: Array, y: Array, real: Bool[Array, " m"]) -> tuple[Array, Float[Array, " m"]]:
        """Run the recurrence forwards from two consecutive values, `before` and `y`.

        Returns the second-to-last value, and the value after each interval. An interval that is not `real` is padding,
        and leaves the value unchanged.
        """

        def step(state: tuple[Array, Array], real: Array) -> tuple[tuple[Array, Array], Array]:
            state = select(real, (state[1], self.near * state[1] + self.far * state[0] + self.constant), state)
            return state, state[1]

        (before, _), path = lax.scan(step, (before, y), real)
        return before, path

    def between(self, last: Array, real: Bool[Array, " m"]) -> tuple[Array, Float[Array, " m"]]:
        """Solve the boundary value problem in which y is zero at the first time and `last` at the last.

        Returns the second-to-last value, and the values at the interior times. The tridiagonal system is solved by
        elimination, because shooting from the first time would lose precision when one mode grows quickly.
        """

        def eliminate(link: tuple[Array, Array], real: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            # Each link expresses one value through the next, as y[k] = slope y[k+1] + offset.
            slope = 1 / (self.near + self.far * link[0])
            new = slope, -slope * (self.far * link[1] + self.constant)
            return select(real, new, link), select(real, new, (jnp.ones_like(slope), 0 * slope))

        (slope, offset), links = lax.scan(eliminate, (0 * last, 0 * last), real)
        path = lax.scan(lambda y, link: (link[0] * y + link[1],) * 2, last, links, reverse=True)[1]
        return slope * last + offset, path


class SecondOrder(composed.Composed):
    """The second-order grey model y'' = A y' + B y + c, where y starts at the first observation x[1].

    It needs a regular grid. The presets `gm21` and `dgm21` are instances of this class.

    Attributes:
        level: whether the equation has the term B y. If not, `Params.B` is empty.
        both_ends: whether the second condition on the solution is that it passes through the last y. If not, the
            condition is that it starts with the slope y' = x[1].
    """

    background: composed.BackgroundField
    order: composed.Order
    weight: composed.Weight
    discount: composed.Discount
    ridge: composed.Ridge
    level: bool = eqx.field(static=True)
    both_ends: bool = eqx.field(static=True)

    outputs: ClassVar[None] = None

    refusals: ClassVar[Mapping[str, str]] = {
        "growth": composed.NO_GROWTH_RATE,
        "inputs": "Its solution is written for a constant forcing. For drivers, use jg.Grey(jg.Inputs())",
    }

    def __init__(self, level: bool, both_ends: bool, **options: Unpack[composed.Options]):
        super().__init__(**options)
        self.level, self.both_ends = level, both_ends
        if self.background is not None and not level:
            raise TypeError("DGM(2,1) has no term in y, so it takes no background. Use jg.models.gm21()")
        if not self.summation.averages:
            raise ValueError(
                "a second-order model takes the first value as the first slope of y, which holds only if the data is "
                "accumulated. Fit it to np.diff(x) instead"
            )

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(regular_only=True)

    def _slopes(self, sums: Sums, series: Series) -> Float[Array, " n"]:
        """y' at the first time, and its mean over each interval. For the cumulative sum that is x."""
        first = sums.first / series.step if self.summation.counts_steps else sums.first
        return jnp.concatenate([first, sums.slopes[:, 0]])

    def design(self, series: Series) -> Regression:
        """(x[k] - x[k-1]) / h = A x[k] + B z[k] + c, where h is the width of a step."""
        sums = self.summation._sums_of(series)
        z, reason = self.background_rule._values(sums.y if series.unscaled else sums.rise, sums, series)
        x = self._slopes(sums, series)
        columns = {"x": x[1:], **({"y": z[:, 0]} if self.level else {}), "1": jnp.ones_like(x[1:])}
        return Regression(
            list(columns.values()), [jnp.diff(x) / series.step], list(columns), self.discounts(series), reason
        )

    def _theta(self, solution: LeastSquaresFit, series: Series) -> Theta:
        (c, A, *B), sums, h = solution.coefficients[0], self.summation._sums_of(series), series.step
        if B and (data := smoothed(self, series)) is not series:
            # The regression was built from smoothed data, whose first y differs. Correct c for the difference.
            c += B[0] * (sums.first - self.summation._first(data))[0]
        theta = Theta(A * h, B[0] * h**2 if B else 0 * h, c * h, sums.rise[-1, 0] / h)
        if self.both_ends:
            return theta
        recurrence = Recurrence.of(theta)
        return theta._replace(anchor=recurrence.gain * self._slopes(sums, series)[0] + recurrence.push)

    def _problem(self, regression: Regression, series: Series) -> Problem:
        constant_first = regression._replace(columns=[regression.columns[-1], *regression.columns[:-1]])
        return super()._problem(constant_first, series).replace(exact=1, fixed=1, intercept=True)

    def solve(self, design: Regression, series: Series) -> Estimate:
        return solved(self, design, series, lambda one: self._theta(one, series))

    def _nudged(self, theta: Theta, series: Series) -> Theta:
        return theta._replace(anchor=series.nudged(theta.anchor, 1 + jnp.abs(theta.anchor)))

    def respond(self, theta: Theta, series: Series, future: Future | None) -> Float[Array, "m 1"]:
        """Solve the equation for y, and undo the accumulation to get x."""
        recurrence, zero, anchor = Recurrence.of(theta), 0 * theta.anchor, theta.anchor
        if self.both_ends:
            before, path = recurrence.between(anchor, series.mask[2:])
            path = jnp.concatenate([zero[None], path, anchor[None]])
        else:
            before, path = recurrence.onwards(zero, anchor, series.mask[2:])
            path = jnp.concatenate([zero[None], anchor[None], path])
        y, first = path[:, None] * series.step, self.summation._first(series)
        if future is None:
            return self.summation._fitted(y, first, series) * series.scale[None]
        _, ahead = recurrence.onwards(before, path[-1], jnp.diff(series.times_ahead(future)) > 0)
        ahead = jnp.concatenate([path[-1:], ahead])[:, None] * series.step
        return self.summation._forecast(lambda: y, ahead, first, series, future) * series.scale[None]

    def params(self, theta: Theta, series: Series) -> Params:
        h, eta = series.step, self.summation._first(series)[0] * series.scale[0]
        B = theta.B / h**2
        return Params(theta.A / h, B[None][: int(self.level)], eta, theta.c * series.scale[0] / h - B * eta)

    def equation(self, params: Params) -> list[str]:
        terms = [f"{params.A:.6g} y'", *(f"{B:.6g} y" for B in params.B), f"{params.c:.6g}"]
        return [f"y'' = {' + '.join(terms).replace('+ -', '- ')},  y(t1) = {params.eta:.6g}"]
