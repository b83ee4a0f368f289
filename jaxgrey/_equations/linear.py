"""The code that the two linear families share, for the equation dw/dt = A w + B f(t) + c.

In `Grey`, the state w is the cumulative sum of the data and f = u. In `IntegralMatching`, w is the data itself and f =
u'. The anchor is the value of the state at one time, which selects one solution of the equation.
"""

import abc
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int8

from jaxgrey._data.series import COARSEST, Future, Series, caller_time
from jaxgrey._data.types import Listed, Values
from jaxgrey._equations.composed import Composed, Discount, Ridge
from jaxgrey._model.estimator import Problem, estimator_of
from jaxgrey._model.family import Regression
from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.options import is_choice, number
from jaxgrey._model.params import Initial, Params, with_output_axes
from jaxgrey._model.protocol import MAX_REGRESSORS, Traits, unread_by_all
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.accumulate import Steps
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.guards import all_finite, divide
from jaxgrey._numerics.linalg import add, matvec
from jaxgrey._numerics.lstsq import Columns, columns_of, least_squares
from jaxgrey._parts.exact_terms import taylor_response
from jaxgrey._parts.forcing import Flow, Forcing, Grid, Scaling, Term

# Stands for an open end of the `growth` bounds. It is finite in float32.
_FAR = 1e30

Bound = Float[ArrayLike, ""] | None
Growth = tuple[Bound, Bound] | Float[Values, "*batch 2"] | Listed


class Theta(NamedTuple):
    """A fitted linear model in working units.

    `anchor` is the state at the first time, or at the last time if the model has `initial="last"`.
    """

    A: Float[Array, "d d"]
    B: Float[Array, "d p"]
    c: Float[Array, " d"] | None
    anchor: Float[Array, " d"]


class Linear(Composed):
    """The base of `Grey` and `IntegralMatching`."""

    forcing: Forcing | None
    initial: Initial
    growth: Annotated[Float[Values, "*batch 2"] | None, Search(axis="vector", unit=0.1)]
    discount: Discount
    ridge: Ridge
    outputs: int | None = eqx.field(static=True)

    # Whether the equation is forced by u' rather than by u.
    derivative: eqx.AbstractClassVar[bool]
    intercept: eqx.AbstractVar[bool]

    refusals: ClassVar[Mapping[str, str]] = {"inputs": "Its drivers are a forcing: pass jg.Inputs() as forcing="}

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms of the forcing."""
        return () if self.forcing is None else self.forcing.terms

    @property
    def driver_lags(self) -> tuple[int, ...]:
        """The lags at which the forcing reads drivers."""
        return tuple(sorted({lag for term in self.terms for lag in term.lags}))

    def declared_traits(self) -> Traits:
        traits, terms = super().declared_traits(), self.terms
        return traits.but(
            lags=self.driver_lags,
            unread=unread_by_all(terms),
            regular_only=traits.regular_only or any(term.regular_only for term in terms),
            by_season=any(term.by_season for term in terms),
            cyclic=any(term.cyclic for term in terms),
            free_equation=True,
            exponential=not terms and self.outputs in (None, 1),
            # Simpson's rule for the drivers reads the next row, and a sum that counts steps may multiply all the rows.
            causal=not (self.driver_lags or self.summation.counts_steps),
        )

    @property
    def leaps(self) -> bool:
        """Whether the solution can go from the first time to the last in one step, without the times in between."""
        return all(term.leaps for term in self.terms)

    @abc.abstractmethod
    def state(self, series: Series) -> Float[Array, "n d"]:
        """The observed state in working units, minus `offset`."""

    def offset(self, series: Series) -> Float[Array, " d"]:
        """A constant that is subtracted from the state, so that small changes in it are not lost to rounding."""
        return jnp.zeros_like(series.scale)

    def scaling(self, series: Series) -> Scaling:
        """The working units of time and drivers.

        Time is centred, unless the estimator selects terms. Centring would mix the powers of t that it chooses among.
        """
        return Scaling.of(series, self.intercept, centred=not estimator_of(self).selects)

    @abc.abstractmethod
    def grids(self, series: Series, future: Future | None = None) -> tuple[Grid, Grid]:
        """The observed intervals, and those from the last observation through the future times."""

    def split(self, B: Float[Array, "d p"], scaling: Scaling) -> Iterator[tuple[Term, Float[Array, "d q"]]]:
        """Each term with its columns of B."""
        drivers, start = max(map(len, scaling.driver_scale.values()), default=0), 0
        for term in self.terms:
            size = len(term.labels(drivers))
            yield term, B[:, start : start + size]
            start += size

    def labels(self, columns: int) -> list[str]:
        """A name for each of B's columns."""
        fixed, each = (sum(len(term.labels(drivers)) for term in self.terms) for drivers in (0, 1))
        return [label for term in self.terms for label in term.labels((columns - fixed) // max(each - fixed, 1))]

    def domain(self, grid: Grid) -> Int8[Array, ""]:
        """Flag a forcing that is undefined somewhere on the grid, or whose times are too coarsely rounded for it."""
        reason = flag(~all_finite([term.values(grid) for term in self.terms if term.partial]), Reason.OUT_OF_DOMAIN)
        if any(term.dated for term in self.terms):
            rounding = float(jnp.finfo(grid.t.dtype).eps) * jnp.abs(caller_time(grid.t, grid.scaling.epoch)).max()
            reason = worst(reason, flag(rounding > grid.scaling.step / COARSEST, Reason.COARSE_TIME))
        return reason

    # ---- Design and solve

    def regression(
        self, state: Array, u: Columns, x: Array, labels: list[str], series: Series, reason: Array
    ) -> Regression:
        """The regression of x on (state, u, 1), with each row discounted by its age in steps."""
        columns = [*columns_of(state), *u] + [jnp.ones_like(series.t[1:])] * self.intercept
        if len(columns) > MAX_REGRESSORS:
            raise ValueError(f"a model may have at most {MAX_REGRESSORS} regressors; this has {len(columns)}")
        return Regression(columns, columns_of(x), labels + ["1"] * self.intercept, self.discounts(series), reason)

    def _problem(self, regression: Regression, series: Series) -> Problem:
        """The columns are put in the order (1, u, state), so that the state is dropped if they are dependent."""
        columns, d, ones = regression.columns, len(regression.targets), self.intercept
        exact = columns[len(columns) - ones :] + columns[d : len(columns) - ones]
        problem = super()._problem(regression._replace(columns=exact + columns[:d]), series)
        return problem.replace(exact=len(exact), fixed=int(ones), intercept=ones, last_bounds=self.growth)

    # ---- Response

    def steps(self, theta: Theta, grid: Grid, series: Series) -> Steps:
        """The recurrence that carries the state across each interval."""
        return self.exact_steps(theta, grid)

    def exact_steps(self, theta: Theta, grid: Grid) -> Steps:
        """The recurrence given by the exact solution of the equation over each interval."""
        order = max([int(theta.c is not None), *(term.phi_order(self.derivative) for term in self.terms)])
        flow = Flow(theta.A, phi(theta.A[None] * grid.h[:, None, None], order))
        parts = [term.response(B, flow, grid, self.derivative) for term, B in self.split(theta.B, grid.scaling)]
        if theta.c is not None:
            parts.append(taylor_response(flow, grid, [theta.c[None]]))
        return Steps(flow.phis[0], add([jnp.zeros_like(theta.A[:1]), *parts]), len(grid.t) - 1)

    @property
    def anchored_last(self) -> bool:
        """Whether `Theta.anchor` is the state at the last time."""
        return is_choice(self.initial, "last")

    def _nudged(self, theta: Theta, series: Series) -> Theta:
        size = series.step if self.integrates_x and not self.derivative else 1
        return theta._replace(anchor=series.nudged(theta.anchor, size + jnp.abs(theta.anchor)))

    def path(self, theta: Theta, series: Series) -> Float[Array, "n d"]:
        """The state at the observed times."""
        steps = self.steps(theta, self.grids(series)[0], series)
        return steps.backwards().march(theta.anchor)[::-1] if self.anchored_last else steps.march(theta.anchor)

    def path_ahead(self, theta: Theta, series: Series, future: Future) -> Float[Array, "horizon+1 d"]:
        """The state at the last observation and at the future times."""
        past, ahead = self.grids(series, future)
        if self.anchored_last:
            last = theta.anchor
        elif self.leaps and series.even and not self.terms:
            last = self.steps(theta, past, series).repeated(theta.anchor)
        elif self.leaps:
            ends = jnp.stack([past.t[0], past.t[-1]])
            last = self._cross(theta, theta.anchor, Grid(past.scaling, ends, jnp.diff(ends), {}, {}), series)
        else:
            last = self.path(theta, series)[-1]
        return self.steps(theta, ahead, series).march(last)

    def _cross(self, theta: Theta, state: Array, interval: Grid, series: Series) -> Float[Array, " d"]:
        """Advance the state across a grid of one interval."""
        transition, increment, _ = self.steps(theta, interval, series)
        return matvec(transition[0], state) + increment[0]

    def state_at(self, theta: Theta, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        """The state at any times t, each computed from the latest observed or future time that is not after it."""
        past, ahead = self.grids(series, future)
        nodes = (past.t, self.path(theta, series), past.drivers, past.accumulated)
        if future is not None:
            later = (ahead.t, self.path_ahead(theta, series, future), ahead.drivers, ahead.accumulated)
            nodes = jax.tree.map(lambda a, b: jnp.concatenate([a, b[1:]]), nodes, later)
        times, states, *drivers = nodes

        def at(time: Array) -> Array:
            k = jnp.maximum(jnp.sum(times <= time) - 1, 0)
            following = jnp.minimum(k + 1, len(times) - 1)
            share = divide(time - times[k], times[following] - times[k])
            ends = jax.tree.map(lambda a: jnp.stack([a[k], a[k] + share * (a[following] - a[k])]), drivers)
            interval = Grid(past.scaling, jnp.stack([times[k], time]), (time - times[k])[None], *ends)
            return self._cross(theta, states[k], interval, series)

        return jax.vmap(at)(t)

    # ---- Anchors and units

    def anchor(self, theta: Theta, series: Series) -> Float[Array, " d"]:
        """The anchor for the values of `initial` that both families take: a number, first, last or least squares."""
        if not isinstance(self.initial, str):
            return jnp.broadcast_to(self.initial, series.scale.shape) / series.scale - self.offset(series)
        observed = self.state(series)
        if self.initial != "least_squares":
            return observed[-1 if self.anchored_last else 0]
        steps = self.steps(theta, self.grids(series)[0], series)
        forced, unforced = steps.march(observed[0]), steps._replace(increment=jnp.zeros_like(theta.A[:1]))
        eye = jnp.eye(len(theta.A), dtype=theta.A.dtype)
        free = jax.vmap(lambda start: unforced.march(start).reshape(-1))(eye)
        # As in the published method, the squared errors are summed over the outputs in the caller's units.
        weights = jnp.where(series.mask[:, None], (series.scale / series.scale.max())[None] ** 2, 0)
        solution = least_squares(list(free), [(observed - forced).reshape(-1)], weights.reshape(-1))
        return observed[0] + solution.coefficients[0]

    def caller_params(self, theta: Theta, series: Series) -> Params:
        """The parameters in the caller's units, with their output axes."""
        scaling, scale, offset = self.grids(series)[0].scaling, series.scale, self.offset(series)
        converted = [term.to_caller(B, scaling) for term, B in self.split(theta.B, scaling)]
        B = jnp.concatenate([theta.B[:, :0], *(part for part, _ in converted)], 1)
        eta = self.path(theta, series)[0] if self.anchored_last else theta.anchor
        c = None
        if theta.c is not None:
            c = scale * add([theta.c, -matvec(theta.A, offset), *(constant for _, constant in converted)])
        return Params(theta.A * scale[:, None] / scale[None], B * scale[:, None], (eta + offset) * scale, c)

    def _working(self, params: Params, series: Series) -> Theta:
        """Convert parameters to working units, as the inverse of `caller_params`, but do not subtract eta's offset.

        Leaving the offset out makes the conversion linear, so that it can also convert a change in the parameters.
        """
        scaling, scale = self.grids(series)[0].scaling, series.scale
        A, B, eta, c = with_output_axes(params, self.outputs)
        A, B = A * scale[None] / scale[:, None], B / scale[:, None]
        converted = [term.from_caller(part, scaling) for term, part in self.split(B, scaling)]
        B = jnp.concatenate([B[:, :0], *(part for part, _ in converted)], 1)
        if c is not None:
            c = add([c / scale, matvec(A, self.offset(series)), *(constant for _, constant in converted)])
        return Theta(A, B, c, eta / scale)

    def from_params(self, params: Params, series: Series) -> Theta:
        theta = self._working(params, series)
        anchor = self.state(series)[-1] if self.anchored_last else theta.anchor - self.offset(series)
        return theta._replace(anchor=anchor)

    def edited(self, theta: Theta, old: Params, new: Params, series: Series) -> Theta:
        change = self._working(jax.tree.map(jnp.subtract, new, old), series)
        if self.anchored_last:
            # eta then follows from the other parameters, so an attempt to edit it gives NaN, which fails the series.
            change = change._replace(anchor=jnp.where(change.anchor == 0, jnp.zeros_like(theta.anchor), jnp.nan))
        return jax.tree.map(lambda a, b: b if a is None else a + b, theta, change, is_leaf=lambda part: part is None)


def check_growth(growth: Any, outputs: int | None) -> Any:
    """Check the `growth` option."""
    if growth is None:
        return None
    if outputs not in (None, 1):
        raise ValueError(f"growth bounds need a single output; got outputs={outputs}")
    if isinstance(growth, tuple | list):
        # Only -inf as the lower bound, or inf as the upper one, is an open end. The reverse is refused below.
        open_ends = zip(growth, (-_FAR, _FAR) * len(growth), strict=False)
        growth = [
            far if end is None or (isinstance(end, float) and end == far * np.inf) else end for end, far in open_ends
        ]
    growth = number("growth", growth)
    if growth.shape[-1:] != (2,) or (isinstance(growth, np.ndarray) and np.any(growth[..., 0] > growth[..., 1])):
        raise ValueError(f"growth must be a pair (low, high) with low <= high; got {growth}")
    return growth
