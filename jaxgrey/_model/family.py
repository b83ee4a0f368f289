"""A family of models is three steps: build the design, solve it, and evaluate the response."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int8, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._model.checks import steady_estimate
from jaxgrey._model.estimator import Problem, estimator_of, smoothed, solve_all
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Estimate, Model
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.guards import all_finite
from jaxgrey._numerics.lstsq import LeastSquaresFit


class Regression(NamedTuple):
    """One series' regression, with a row for each interval between its observations.

    Attributes:
        columns: the regressors, each of shape `(n - 1,)`. They are a list rather than a matrix so that columns which a
            whole batch shares are processed only once.
        targets: the values to be fitted, with one array of shape `(n - 1,)` for each output.
        labels: a name for each column.
        weights: the weight of each row, or `None` for equal weights. Rows of padding are always left out.
        reason: a `Reason` code, with which a family reports data that it cannot fit.

    Examples:
        >>> t = jnp.arange(3.0)
        >>> jg.core.Regression(columns=[jnp.ones(3), t], targets=[2 * t], labels=["1", "t"]).labels
        ['1', 't']
    """

    columns: list[Float[Array, " n-1"]]
    targets: list[Float[Array, " n-1"]]
    labels: Sequence[str]
    weights: Float[Array, " n-1"] | None = None
    reason: Int8[ArrayLike, ""] = Reason.OK

    def row_weights(self, series: Series) -> Float[Array, " n-1"] | None:
        """`weights`, with zeros for the padding; `None` if all rows count alike."""
        if self.weights is None or series.full:
            return series.weights if self.weights is None else self.weights
        return jnp.where(series.mask[1:], self.weights, 0)

    def problem(self, series: Series) -> Problem:
        """The regression as an estimator takes it."""
        return Problem(self.columns, self.targets, self.row_weights(series))

    def without_padding(self, series: Series) -> "Regression":
        """A copy with zeros in the rows of padding, and the reason `OUT_OF_DOMAIN` if another row is not finite."""
        rows = len(series.t) - 1
        if wrong := [np.shape(v) for v in (*self.columns, *self.targets) if np.shape(v) not in ((), (1,), (rows,))]:
            raise ValueError(
                "each column and target of a Regression needs one row for each interval, which is one fewer than "
                f"series.t has. Build them from series.t[1:] and series.x[1:]. Expected ({rows},); got {wrong[0]}"
            )
        columns, targets = ([jnp.where(series.mask[1:], v, 0) for v in part] for part in (self.columns, self.targets))
        reason = worst(flag(~all_finite((columns, targets)), Reason.OUT_OF_DOMAIN), self.reason)
        return Regression(columns, targets, self.labels, self.row_weights(series), reason)


class Family(Model[Params]):
    """The base class of a model that fits one equation. Subclass it to write your own.

    A subclass declares the field `outputs` and implements three methods, each a pure JAX function of one `Series`.
    `design` builds the regression, `respond` evaluates the fitted equation, and `params` reports its parameters in the
    caller's units. The regression is solved by `solve`, which uses least squares unless it is overridden. A family is
    an Equinox module, so its options are dataclass fields.

    Examples:
        >>> class Line(jg.core.Family):  # dx/dt = c, from the last observation
        ...     outputs: None = None
        ...     def design(self, series):
        ...         return jg.core.Regression([jnp.diff(series.t)], [jnp.diff(series.x[:, 0])], ["1"])
        ...     def respond(self, theta, series, future):
        ...         t = series.t if future is None else future.t
        ...         return series.x[-1:] + theta[0, 0] * (t - series.t[-1])[:, None]
        ...     def params(self, theta, series):
        ...         return jg.Params(A=0 * theta[0, 0], B=theta[0, :0], eta=series.x[0, 0], c=theta[0, 0])
        >>> jg.forecast(Line(), [10, 12, np.nan, 16, 18], 2).round(1)
        array([20., 22.])
    """

    @abc.abstractmethod
    def design(self, series: Series) -> Regression | PyTree:
        """Step 1: build the `Regression`. A family that overrides `solve` may return whatever that method takes."""

    def solve(self, design: PyTree, series: Series) -> Estimate:
        """Step 2: solve the regression, by default with weighted least squares.

        The default `theta` is the array of coefficients, `(columns, outputs)`. If the family has a field `estimator`
        that holds or names an `Estimator`, that estimator solves the regression instead.
        """
        return solved(self, design.without_padding(series), series, lambda one: one.coefficients.T)

    @abc.abstractmethod
    def respond(self, theta: PyTree, series: Series, future: Future | None) -> Float[Array, "m d"]:
        """Step 3: evaluate x in the caller's units, at the future times, or at the observed ones if `future` is `None`.

        The result has a row for each time and a column for each output, even if there is only one output.
        """

    def _problem(self, regression: Regression, series: Series) -> Problem:
        """The regression as an estimator takes it."""
        return regression.without_padding(series).problem(series)

    def estimate(self, series: Series) -> Estimate:
        design = self.design(smoothed(self, series))
        if estimator_of(self).rounds:
            return steady_estimate(functools.partial(self.solve, design), series)
        return self.solve(design, series)

    def _nudged(self, theta: PyTree, series: Series) -> PyTree:
        """Add any nudge of the series to the state from which the solution starts."""
        return theta

    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        return _with_rows(self, self.respond(self._nudged(theta, series), series, None), series.t, series)

    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        return _with_rows(self, self.respond(self._nudged(theta, series), series, future), future.t, series)

    def equation(self, params: Params) -> list[str]:
        return [repr(params)]


def _with_rows(family: Family, values: Array, t: Float[Array, " m"], series: Series) -> Float[Array, "m d"]:
    """Check that the result of `respond` has two axes. With only one, it would silently broadcast to wrong numbers."""
    if jnp.ndim(values) != 2:
        raise ValueError(
            f"{family.name}.respond must give a row for each time and a column for each output, which is the shape "
            f"{(len(t), series.x.shape[1])}; got {jnp.shape(values)}"
        )
    return values


def solved(family: Family, design: Regression, series: Series, theta_of: Callable[[LeastSquaresFit], Any]) -> Estimate:
    """Solve one regression with a family's estimator. `theta_of` reads theta from a solution."""

    def rebuilt(other: Series) -> list[Problem]:
        return [family._problem(family.design(other), series)]

    problems = [family._problem(design, series)]
    solution = solve_all(family, series, problems, lambda one: family.fitted(theta_of(one), series), rebuilt)
    return regression_estimate(theta_of(solution), solution, series, design.reason)


def regression_estimate(
    theta: PyTree, solution: LeastSquaresFit, series: Series, *reasons: Any, extra: int = 0
) -> Estimate:
    """Build the `Estimate` for a regression with one row for each interval, flagging short or degenerate data.

    `reasons` are any further `Reason` codes, and `extra` counts the unknowns that were estimated outside the
    regression.
    """
    unknowns = solution.coefficients.shape[1] + extra
    reason = worst(
        flag(solution.dropped, Reason.DEPENDENT_COLUMN), flag(series.count <= unknowns, Reason.TOO_SHORT), *reasons
    )
    return Estimate(theta, reason, unknowns, solution.condition)
