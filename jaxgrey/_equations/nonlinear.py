"""The code that the nonlinear families share, for equations of the form dy/dt = A y + B N(y).

The coefficients are estimated either by the grey method or by integral matching.
"""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int8

from jaxgrey._data.series import Epoch, Future, Series
from jaxgrey._equations import composed
from jaxgrey._model import text
from jaxgrey._model.estimator import Problem, solve_all
from jaxgrey._model.family import Regression, regression_estimate
from jaxgrey._model.options import choice, is_choice, number
from jaxgrey._model.params import GivenInitial, Initial, Params
from jaxgrey._model.protocol import Estimate, Traits
from jaxgrey._model.status import Reason, flag
from jaxgrey._numerics.accumulate import integral
from jaxgrey._numerics.guards import all_finite
from jaxgrey._numerics.linalg import matvec
from jaxgrey._numerics.lstsq import LeastSquaresFit, columns_of
from jaxgrey._numerics.ode import integrate
from jaxgrey._parts.accumulation import NoAccumulation
from jaxgrey._parts.exact_terms import Inputs
from jaxgrey._parts.forcing import Scaling, driven_grids

# One regression that all outputs share, or a list with one for each output.
Regressions = Regression | list[Regression]


class Theta(NamedTuple):
    """A fitted nonlinear model in working units.

    The optional fields are set only if they were estimated or given as parameters. Otherwise they are `None`, and
    follow from the model.

    Attributes:
        A, B: the coefficients of the state and of the nonlinear terms, in the form that the family chooses.
        eta: y at the first time.
        power: the power of a Bernoulli model.
        c: the intercept.
        cross: the entries of A that are off its diagonal, if `A` holds only the diagonal.
        driven: the coefficients of any drivers that are added to the rate.
    """

    A: Any
    B: Array
    eta: Float[Array, " d"]
    power: Float[Array, ""] | None = None
    c: Float[Array, " d"] | None = None
    cross: Float[Array, " d"] | None = None
    driven: Float[Array, "d p"] | None = None


class Outer(NamedTuple):
    """The values that must be fixed before the regression can be built: y at the first time, and an estimated power.

    If they are estimated, that is done by an outer search, which solves the regression at each trial value.
    """

    eta: Float[Array, " d"]
    power: Float[Array, ""] | None = None


class Units(NamedTuple):
    """The scales and the epoch that convert the state, the times and the accumulated drivers to the caller's units."""

    scale: Float[Array, " d"]
    epoch: Epoch | None
    drivers: Float[Array, " p"] | None


class Point(NamedTuple):
    """A time, with the state and any accumulated drivers at that time, in working units.

    All three may have a leading axis, to hold several points.
    """

    t: Float[Array, "*m"]
    y: Float[Array, "*m d"]
    u: Float[Array, "*m p"] | None


class Intervals(NamedTuple):
    """The data for each row of the regression: the point at which the terms are evaluated, and the slope dy/dt.

    When the cumulative sum is fitted by integral matching, the state is y minus eta. When x itself is, there is a row
    for each observation rather than each interval, and `slopes` holds x.
    """

    point: Point
    slopes: Float[Array, "n-1 d"]
    reason: Int8[ArrayLike, ""]


class Nonlinear(composed.Composed):
    """The base class of the nonlinear families.

    The grey method treats each x as the mean of dy/dt over the interval before it, whereas integral matching treats x
    as dy/dt at that instant. Without an accumulation the equation describes x itself, and integral matching regresses x
    on the integrals of the equation's terms.
    """

    background: composed.BackgroundField
    initial: Initial
    weight: composed.Weight
    discount: composed.Discount
    ridge: composed.Ridge
    inputs: Inputs | None
    method: str = eqx.field(static=True)
    outputs: int | None = eqx.field(static=True)

    # Whether a linear term for each driver is added to the result of `rate`. If not, `rate` reads the drivers itself.
    adds_drivers: ClassVar[bool] = True

    refusals: ClassVar[Mapping[str, str]] = {
        "growth": composed.NO_GROWTH_RATE,
        "bandwidth": "Pass it to the estimator, as in estimator=jg.core.TwoStage(0.15)",
    }

    def __init__(
        self, method: str, initial: GivenInitial | None, outputs: int | None, **options: Unpack[composed.Options]
    ):
        self.method, self.outputs = choice("method", method, ("grey", "matching")), outputs
        background = options.get("background")
        if method == "matching" and background is not None:
            raise ValueError('integral matching integrates the data itself, so it has no background. Use method="grey"')
        options["background"] = None if method == "matching" else 0.5 if background is None else background
        super().__init__(**options)
        names = ("first",) if method == "grey" else ("estimated", "first")
        self.initial = number("initial", names[0] if initial is None else initial, names=names)
        if method == "matching" and not (self.matches_sum or self.matches_x):
            raise ValueError(
                "integral matching integrates the data itself, so it takes accumulate=True or False, and no other "
                'accumulation. Use method="grey"'
            )
        if self.matches_sum and self.inputs is not None and self.inputs.power is not None:
            raise ValueError(composed.NO_POWER + 'method="grey"')

    @property
    def matches_sum(self) -> bool:
        """Whether the equation describes the integral of x, and is fitted by integral matching."""
        return self.method == "matching" and self.integrates_x

    @property
    def matches_x(self) -> bool:
        """Whether the equation describes x itself, and is fitted by integral matching."""
        return self.method == "matching" and isinstance(self.summation, NoAccumulation)

    @property
    def solves_for_eta(self) -> bool:
        """Whether eta is the coefficient of a first column of ones, which is added to the family's own regression."""
        return self.matches_x and is_choice(self.initial, "estimated")

    @property
    def fixed_columns(self) -> int:
        """How many of the regression's first columns are not terms of the equation."""
        return int(self.solves_for_eta)

    @property
    def variables(self) -> list[str]:
        """The names of the variables."""
        return text.variables("x" if self.matches_x else "y", self.outputs)

    def declared_traits(self) -> Traits:
        traits, driven = super().declared_traits(), self.inputs is not None
        return traits.but(
            lags=() if self.inputs is None else self.inputs.lags,
            unread=() if self.inputs is None else self.inputs.unread,
            averages=traits.averages and self.method == "grey",
            breakdown=Reason.POLE,
            costly=(self.outputs or 1) > 1 or self.method == "matching" or driven,
            free_equation=True,
        )

    # ---- Methods that a family implements

    @abc.abstractmethod
    def rate(self, theta: Theta, units: Units, point: Point) -> Float[Array, " d"]:
        """dy/dt at one point, without the terms that this class adds for drivers."""

    @abc.abstractmethod
    def regression(self, intervals: Intervals, outer: Outer, series: Series) -> Regressions:
        """The regression of the slopes on functions of the state, without the columns that are added for drivers."""

    @abc.abstractmethod
    def completed(self, outer: Outer, coefficients: Float[Array, "d k"]) -> Theta:
        """Assemble a `Theta` from the outer values and the coefficients of that regression."""

    def closed_form(self, theta: Theta, elapsed: Float[Array, " m"]) -> Float[Array, "m d"] | None:
        """y at the given times since the first, from a closed-form solution without drivers, or else `None`."""
        return None

    def jumps_move(self, series: Series) -> bool:
        """Whether the rate may jump at a moment that depends on the state or on a parameter, and not on time alone."""
        return False

    @property
    def searched(self) -> int:
        """How many of the two `Outer` values, eta and the power, must be found by a search."""
        return 0

    def search(self, intervals: Intervals, series: Series) -> Outer:
        """Find the `Outer` values. By default eta is the number given as `initial`, or else the first observed y."""
        if isinstance(self.initial, str):
            return Outer(self.summation._first(series))
        return Outer(jnp.broadcast_to(self.initial, series.scale.shape) / series.scale)

    # ---- Drivers

    def units(self, series: Series) -> Units:
        """The working units of a series."""
        drivers = None if self.inputs is None else self.inputs.units(Scaling.of(series, False))
        return Units(series.scale, series.epoch, drivers)

    def drivers(self, series: Series, future: Future | None = None) -> Float[Array, "m p"] | None:
        """The accumulated drivers at the observed times, and then at any future ones; `None` if there are none."""
        if self.inputs is None:
            return None
        rule = "trapezoid" if self.matches_sum else self.summation
        grids = driven_grids(Scaling.of(series, False), series, future, self.inputs.lags, rule)
        past, ahead = (jnp.stack(self.inputs.values(grid), 1) for grid in grids)
        return past if future is None else jnp.concatenate([past, ahead[1:]])

    def with_driver_columns(self, B: Float[Array, "d k"], theta: Theta, series: Series) -> Float[Array, "d k+p"]:
        """Append the coefficients of any drivers to B. Both B and the result are in the caller's units."""
        if theta.driven is None or (unit := self.units(series).drivers) is None:
            return B
        return jnp.concatenate([B, theta.driven * series.scale[:, None] / unit[None]], 1)

    def without_driver_columns(self, B: Float[Array, "d k+p"], series: Series) -> tuple[Array, Array | None]:
        """Undo `with_driver_columns`: return B without the drivers' columns, and those columns as `Theta.driven`."""
        if (unit := self.units(series).drivers) is None:
            return B, None
        return B[:, : -len(unit)], B[:, -len(unit) :] * unit[None] / series.scale[:, None]

    def with_driver_labels(self, labels: list[str], params: Params) -> list[str]:
        """Append the names of any drivers to the names of B's other columns."""
        return labels if self.inputs is None else labels + self.inputs.labels(np.shape(params.B)[-1] - len(labels))

    # ---- Design and solve

    def intervals(self, series: Series) -> Intervals:
        """The data for the rows of the regression.

        The grey method evaluates the terms at the middle of each interval, and integral matching at its end.
        """
        x, u = series.scaled, self.drivers(series)
        if self.matches_x:
            return Intervals(Point(series.t, x, u), x, np.int8(Reason.OK))
        if self.matches_sum:
            area = integral(x, series.widths, "trapezoid")[1:]
            return Intervals(Point(series.t[1:], area, None if u is None else u[1:]), x[1:], np.int8(Reason.OK))
        sums = self.summation._sums_of(series)
        z, reason = self.background_rule._values(sums.y, sums, series)
        middle = Point(series.t[1:] - jnp.diff(series.t) / 2, z, None if u is None else (u[:-1] + u[1:]) / 2)
        return Intervals(middle, sums.slopes, reason)

    def regressions(self, intervals: Intervals, outer: Outer, series: Series) -> list[Regression]:
        """The family's regression, or its regression for each output, with the drivers and the discount."""
        if self.matches_x and not self.solves_for_eta:
            intervals = intervals._replace(slopes=intervals.slopes - outer.eta[None])
        own, u = self.regression(intervals, outer, series), intervals.point.u
        columns = columns_of(u) if self.adds_drivers and u is not None else []
        labels = self.inputs.labels(len(columns)) if self.inputs is not None else []
        each = [
            Regression(
                one.columns + columns, one.targets, [*one.labels, *labels], self.discounts(series), intervals.reason
            )
            for one in ([own] if isinstance(own, Regression) else own)
        ]
        return [self._integrated(one, series) for one in each] if self.matches_x else each

    def _integrated(self, regression: Regression, series: Series) -> Regression:
        """x[k] = eta + B . (the integrals of the terms up to t[k]), from the terms' values at each observation."""
        areas = integral(jnp.stack(regression.columns, 1), series.widths, "trapezoid")[1:]
        return regression._replace(
            columns=[jnp.ones_like(series.t[1:])] * self.solves_for_eta + columns_of(areas),
            targets=[x[1:] for x in regression.targets],
            labels=["1"] * self.solves_for_eta + [f"integral of {label}" for label in regression.labels],
        )

    def _problem(self, regression: Regression, series: Series) -> Problem:
        return super()._problem(regression, series).replace(exact=int(self.solves_for_eta), fixed=self.fixed_columns)

    def design(self, series: Series) -> Regressions | Intervals:
        """The regression or, if it depends on a value that must still be searched for, the data to build it from."""
        intervals = self.intervals(series)
        if self.searched:
            return intervals
        each = self.regressions(intervals, self.search(intervals, series), series)
        return each[0] if len(each) == 1 else each

    def solve(self, design: Regressions | Intervals, series: Series) -> Estimate:
        intervals = design if isinstance(design, Intervals) else self.intervals(series)
        outer, u = self.search(intervals, series), self.drivers(series)
        if isinstance(design, Intervals):
            design = self.regressions(intervals, outer, series)
        each = [design] if isinstance(design, Regression) else design

        def theta_of(solution: LeastSquaresFit) -> Theta:
            stop = solution.coefficients.shape[1] - (u.shape[1] if u is not None and self.adds_drivers else 0)
            eta, own, driven = jnp.split(solution.coefficients, [int(self.solves_for_eta), stop], 1)
            theta = self.completed(outer._replace(eta=eta[:, 0]) if eta.size else outer, own)
            return theta._replace(driven=driven) if driven.size else theta

        def rebuilt(other: Series) -> list[Problem]:
            return [self._problem(one, series) for one in self.regressions(self.intervals(other), outer, series)]

        problems = [self._problem(one, series) for one in each]
        solution = solve_all(self, series, problems, lambda one: self.fitted(theta_of(one), series), rebuilt)
        theta = theta_of(solution)
        start = _rate((self, theta, self.units(series)), Point(series.t[0], theta.eta, None if u is None else u[0]))
        undefined = flag(~all_finite((start, [one.columns for one in each])), Reason.OUT_OF_DOMAIN)
        return regression_estimate(theta, solution, series, each[0].reason, undefined, extra=self.searched)

    # ---- Response

    def flow(self, theta: Theta, t: Float[Array, " m"], u: Array | None, series: Series) -> Float[Array, "m d"]:
        """Solve the equation from eta at the first observation, and return y at the times t, which must be in order.

        Any drivers u are given at the same times.
        """
        if u is None and (y := self.closed_form(theta, t - series.t[0])) is not None:
            return y
        times, u = jnp.concatenate([series.t[:1], t]), None if u is None else jnp.concatenate([u[:1], u])
        return integrate(_rate_at, (self, theta, self.units(series)), theta.eta, times, u, self.jumps_move(series))

    def path(self, theta: Theta, series: Series) -> Float[Array, "n d"]:
        """y at the observed times."""
        return self.flow(theta, series.t, self.drivers(series), series)

    def path_ahead(self, theta: Theta, series: Series, future: Future) -> Float[Array, "horizon+1 d"]:
        """y at the last observation and at the future times."""
        u = self.drivers(series, future)
        if u is None and (y := self.closed_form(theta, series.times_ahead(future) - series.t[0])) is not None:
            return y
        return self.flow(theta, jnp.concatenate([series.t, future.t]), u, series)[len(series.t) - 1 :]

    def _rates(self, theta: Theta, points: Point, series: Series) -> Float[Array, "m d"]:
        return jax.vmap(_rate, (None, 0))((self, theta, self.units(series)), points)

    def rates(self, theta: Theta, series: Series, future: Future | None) -> Float[Array, "m d"]:
        """dy/dt along the solution, in working units, at the future times, or the observed ones if there are none."""
        y = self.path(theta, series) if future is None else self.path_ahead(theta, series, future)[1:]
        u = self.drivers(series, future)
        return self._rates(theta, Point((future or series).t, y, None if u is None else u[-len(y) :]), series)

    def _nudged(self, theta: Theta, series: Series) -> Theta:
        return theta._replace(eta=series.nudged(theta.eta, theta.eta))  # it keeps its digits however small it is

    def respond(self, theta: Theta, series: Series, future: Future | None) -> Float[Array, "m d"]:
        """Solve the equation for y and convert it to x.

        x is dy/dt if the cumulative sum was fitted by integral matching. Otherwise it comes from undoing the
        accumulation.
        """
        zero = jnp.zeros_like(theta.eta)
        if self.matches_sum:
            x = self.rates(theta, series, future)
        elif future is None:
            x = self.summation._fitted(self.path(theta, series), zero, series)
        else:
            ahead = self.path_ahead(theta, series, future)
            x = self.summation._forecast(lambda: self.path(theta, series), ahead, zero, series, future)
        return x * series.scale[None]

    def solution(self, theta: Theta, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        nodes, u = series.t if future is None else jnp.concatenate([series.t, future.t]), self.drivers(series, future)

        def at(time: Float[Array, ""]) -> Point:
            if u is None:
                return Point(time, self.flow(theta, time[None], None, series)[0], None)
            # The drivers are piecewise linear, so the integration must stop at every node before this time.
            now = jax.vmap(lambda column: jnp.interp(time, nodes, column), 1)(u)
            passed = jnp.minimum(nodes, time), jnp.where((nodes > time)[:, None], now[None], u)
            return Point(time, self.flow(theta, *passed, series)[-1], now)

        points = jax.vmap(at)(t)
        return (self._rates(theta, points, series) if self.matches_sum else points.y) * series.scale[None]


def _rate(parameters: tuple[Nonlinear, Theta, Units], point: Point) -> Float[Array, " d"]:
    """dy/dt, with the drivers."""
    model, theta, units = parameters
    rate = model.rate(theta, units, point)
    return rate if theta.driven is None or point.u is None else rate + matvec(theta.driven, point.u)


def _rate_at(parameters: tuple[Nonlinear, Theta, Units], t: Array, y: Array, u: Array | None) -> Float[Array, " d"]:
    return _rate(parameters, Point(t, y, u))
