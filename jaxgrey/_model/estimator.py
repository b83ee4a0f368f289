"""Estimators: the ways in which a family's regression can be solved."""

import abc
from collections.abc import Callable, Sequence
from typing import Annotated, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxgrey._data.record import Record, static
from jaxgrey._data.series import Series
from jaxgrey._data.types import Numbers, Values
from jaxgrey._model.hyperparameters import POSITIVE, Search
from jaxgrey._model.options import Readable, number, with_fields
from jaxgrey._numerics.guards import all_finite, divide
from jaxgrey._numerics.loops import select
from jaxgrey._numerics.lstsq import Columns, LeastSquaresFit, combine, least_squares, local_quadratic

BANDWIDTH = 0.15
BANDWIDTH_RANGE = Search(0.02, 1.0, trials=8, log=True, limits=POSITIVE)


class Solution(eqx.Module):
    """The solution of a regression, as returned by `lstsq` and by an `Estimator`.

    Attributes:
        coefficients: `(..., k)` for k columns, or `(..., k, d)` with an axis for d targets. The coefficient of a
            dropped column is zero.
        dropped: whether any column was dropped because it is linearly dependent on the columns before it.
        condition: the condition number of the kept columns, each scaled to unit length, in the Frobenius norm.

    Examples:
        >>> solution = jg.core.lstsq([[1.0, 2.0], [2.0, 4.0], [3.0, 6.0]], [2.0, 4.0, 6.0])
        >>> solution.coefficients.round(3), bool(solution.dropped)
        (array([2., 0.]), True)
    """

    coefficients: Float[Values, "*batch k"] | Float[Values, "*batch k d"]
    dropped: Bool[Values, "*batch"]
    condition: Float[Values, "*batch"]


class Problem(Record):
    """The regression of one series, in the form that an `Estimator` receives.

    The values are in working units, which means that each output has been divided by a power of two. An estimator
    usually needs only `matrix`, `target` and `weights`, and the methods `least_squares` and `residuals`. The fields
    below are set by the family that builds the problem.

    Attributes:
        columns: the regressors, as a list of k arrays of shape `(m,)`. A column that is linearly dependent on those
            before it is dropped.
        targets: the values to be fitted, as a list with one array of shape `(m,)` for each output.
        row_weights: the weight of each row, which is its discount, or zero for padding. `None` means equal weights.
        exact: the number of leading columns that do not depend on x, and so are free of its noise.
        fixed: the number of leading columns that an estimator must not remove, because they are not optional terms of
            the equation. An intercept is an example.
        ridge: the penalty on the standardised coefficients, if any.
        intercept: whether one of the columns is constant, or `None` if that must be found from their values.
        last_bounds: the lower and upper bounds on the last coefficient, if it is bounded.

    Examples:
        >>> class Plain(jg.core.Estimator):
        ...     def solve(self, problem):
        ...         return problem.least_squares()
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Grey(estimator=Plain()), x, 2).round(1)
        array([25.7, 28.7])
    """

    columns: list[Float[Array, " m"]]
    targets: list[Float[Array, " m"]]
    row_weights: Float[Array, " m"] | None = None
    exact: int = static(default=0)
    fixed: int = static(default=0)
    ridge: Float[Values, ""] | None = None
    intercept: Bool[ArrayLike, ""] | None = None
    last_bounds: Float[Values, " 2"] | None = None

    @property
    def matrix(self) -> Float[Array, "m k"]:
        """The regressors, with a row for each interval between observations."""
        return jnp.stack(self.columns, 1)

    @property
    def target(self) -> Float[Array, "m d"]:
        """The values that the regressors are fitted to, with a column for each output."""
        return jnp.stack(self.targets, 1)

    @property
    def weights(self) -> Float[Array, " m"]:
        """The weight of each row. A row of weight zero is padding, and must not affect the solution."""
        return jnp.ones_like(self.targets[0]) if self.row_weights is None else self.row_weights

    def residuals(self, solution: Solution) -> Float[Array, "m d"]:
        """The target minus the values that a solution predicts for it, with a column for each output."""
        return self.target - jnp.stack(combine(jnp.asarray(solution.coefficients).T, self.columns), 1)

    def least_squares(self, weights: Float[Array, " m"] | None = None) -> Solution:
        """Solve by weighted least squares, applying the model's ridge penalty and bounds.

        If `weights` are given, they multiply the weights that the rows already have.
        """
        columns, targets = self.columns, self.targets
        weights = self.row_weights if weights is None else weights * self.weights
        if self.ridge is not None:
            columns, targets, weights = _penalise(columns, targets, weights, self.ridge, self._has_intercept())
        coefficients, dropped, condition = least_squares(columns, targets, weights)
        if (bounds := self.last_bounds) is not None:
            # With one bounded coefficient, the constrained optimum clips it and refits the others.
            last, known = jnp.clip(coefficients[:, -1:], bounds.min(), bounds[1]), columns[:-1]
            rest = (
                [least_squares(known, [targets[0] - last[0, 0] * columns[-1]], weights).coefficients] if known else []
            )
            coefficients = jnp.concatenate([*rest, last], 1)
        return Solution(coefficients.T, dropped, condition)

    def _has_intercept(self) -> Bool[ArrayLike, ""]:
        if self.intercept is not None:
            return self.intercept
        constant = jnp.all((self.matrix == self.matrix[:1]) | (self.weights == 0)[:, None], 0)
        return jnp.any(constant & (self.matrix[0] != 0))


def _penalise(
    columns: Columns, targets: Columns, weights: Array | None, ridge: Values, intercept: Bool[ArrayLike, ""]
) -> tuple[Columns, Columns, Array]:
    """Apply a ridge penalty by appending, for each column, a row that pulls its coefficient towards zero.

    The weight of that row is `ridge` times the column's sum of squares, so the penalty acts on standardised
    coefficients. If there is an intercept, the squares are taken about the mean, and so the intercept itself is not
    penalised.
    """
    weights = jnp.ones_like(columns[0]) if weights is None else weights
    means = [divide(jnp.sum(weights * column), jnp.sum(weights)) for column in columns]
    means = [jnp.where(intercept, mean, 0) for mean in means]
    squares = jnp.stack([jnp.sum(weights * (column - mean) ** 2) for column, mean in zip(columns, means, strict=True)])
    eye = jnp.eye(len(columns), dtype=weights.dtype)
    return (
        [jnp.concatenate(pair) for pair in zip(columns, eye, strict=True)],
        [jnp.pad(target, (0, len(columns))) for target in targets],
        jnp.concatenate([weights, ridge * squares]),
    )


class Estimator(Readable):
    """The base class of methods that solve a family's regression. Pass an instance to a model as `estimator=`.

    A subclass implements `solve` as a pure JAX function. It may also override `smooth` to smooth the data first. An
    iterative estimator sets `rounds`: in each round, `revise` turns the fitted values into new data, the regression is
    rebuilt from that data, and `improve` computes the next solution. Fields that are declared with `Search` are
    hyperparameters.

    Attributes:
        rounds: a class attribute that says how many times `revise` and `improve` are called. The default is zero.
        selects: a class attribute that is true if the estimator selects terms by setting coefficients to zero. The
            family then does not centre time, so that each column is exactly one of the caller's terms.

    Examples:
        >>> class Reweighted(jg.core.Estimator):
        ...     def solve(self, problem):
        ...         errors = problem.residuals(problem.least_squares())
        ...         return problem.least_squares(1 / (1 + 100 * (errors**2).sum(1)))
        >>> jg.forecast(jg.Grey(estimator=Reweighted()), [10, 11, 12, 19, 15, 16], 2).shape
        (2,)
    """

    rounds: ClassVar[int] = 0
    selects: ClassVar[bool] = False

    def smooth(self, series: Series) -> Float[Array, "n d"] | None:
        """Smoothed values to build the regression from, in the caller's units, or `None` to use the data."""
        return None

    @abc.abstractmethod
    def solve(self, problem: Problem) -> Solution | Float[Array, "k d"]:
        """Solve the regression, and return a `Solution` or only the coefficients, of shape (regressors, outputs)."""

    def revise(self, series: Series, fitted: Float[Array, "n d"], unknowns: int) -> Float[Array, "n d"]:
        """The values from which the next round's regression is built. By default they are the fitted values.

        `fitted` and the result are in the caller's units. `unknowns` is the number of coefficients in each equation.
        """
        return fitted

    def improve(self, problem: Problem, last: Solution, revised: Problem) -> Solution | Float[Array, "k d"]:
        """The next solution, given the `last` one. `revised` is the regression built from the values of `revise`."""
        return last


class LeastSquares(Estimator):
    """Weighted least squares, which is the default. Its short name is `"least_squares"`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Grey(estimator=jg.core.LeastSquares()), x, 2).round(1)
        array([25.7, 28.7])
    """

    def solve(self, problem: Problem) -> Solution:
        return problem.least_squares()


class Instrumental(LeastSquares):
    """Instrumental variables, which remove the bias caused by noise in the regressors.

    The instruments are the regressors computed from the fitted values instead of the data. Starting from least squares,
    the instruments and the solution are updated four times. `estimator="instrumental"` is short for this class.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.IntegralMatching(estimator=jg.core.Instrumental()), x, 2).round(1)
        array([25.8, 28.8])
    """

    rounds: ClassVar[int] = 4

    def improve(self, problem: Problem, last: Solution, revised: Problem) -> Solution:
        exact, noisy = problem.columns[: problem.exact], problem.columns[problem.exact :]
        first = least_squares(revised.columns, noisy, problem.row_weights)
        # Projection leaves a constant column constant only up to rounding, so the intercept is detected beforehand.
        projected = exact + combine(first.coefficients, revised.columns)
        solution = problem.replace(columns=projected, intercept=problem._has_intercept()).least_squares()
        return select(all_finite(solution.coefficients) & (last.dropped | ~first.dropped), solution, last)


class TwoStage(LeastSquares):
    """Smooth the data by local quadratic regression, and then solve by least squares.

    `estimator="two_stage"` is short for this class.

    Args:
        bandwidth: the standard deviation of the smoother's Gaussian weights, as a share of the series' time span. A
            width of less than one step is raised to one step.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.IntegralMatching(estimator=jg.core.TwoStage(0.5)), x, 2).round(1)
        array([25.9, 29. ])
    """

    bandwidth: Annotated[Float[Values, "*batch"], BANDWIDTH_RANGE]

    def __init__(self, bandwidth: Numbers = BANDWIDTH):
        self.bandwidth = number("bandwidth", bandwidth, 0, above=True)

    def smooth(self, series: Series) -> Float[Array, "n d"]:
        width = jnp.maximum(self.bandwidth * (series.t[-1] - series.t[0]), series.step)
        return local_quadratic(series.t, series.scaled, series.mask.astype(width.dtype), width) * series.scale[None]


NAMED_ESTIMATORS = {"least_squares": LeastSquares, "instrumental": Instrumental, "two_stage": TwoStage}


def estimator_of(family: object) -> Estimator:
    """The estimator that a family's `estimator` field holds or names; least squares if it has none."""
    given, bandwidth = getattr(family, "estimator", None), getattr(family, "bandwidth", None)
    if not (isinstance(given, str) and given in NAMED_ESTIMATORS):
        return given if isinstance(given, Estimator) else LeastSquares()
    if given == "two_stage":
        return with_fields(TwoStage, bandwidth=BANDWIDTH if bandwidth is None else bandwidth)
    return NAMED_ESTIMATORS[given]()


def smoothed(family: object, series: Series) -> Series:
    """The series that a family's regression is built from. It is the same object unless the estimator smooths it."""
    values = estimator_of(family).smooth(series)
    return series if values is None else series.with_estimates(values)


def _checked(problem: Problem, found: Solution | Array) -> Solution:
    """Convert what an estimator returned to a `Solution`, and check the shape of its coefficients."""
    shape = len(problem.columns), len(problem.targets)
    if not isinstance(found, Solution):
        # Only coefficients were returned, so take `dropped` and `condition` from the least-squares solution.
        found = with_fields(problem.least_squares(), coefficients=jnp.asarray(found, problem.targets[0].dtype))
    if jnp.shape(found.coefficients) != shape:
        raise ValueError(f"an estimator must give coefficients of shape {shape}; got {jnp.shape(found.coefficients)}")
    return found


def joined(solutions: Sequence[Solution]) -> LeastSquaresFit:
    """Merge solutions into one fit that has a row of coefficients for each output.

    There is either a single solution that covers all outputs, or one solution for each output.
    """
    if len(solutions) == 1:
        return LeastSquaresFit(*map(jnp.asarray, (solutions[0].coefficients.T, *jax.tree.leaves(solutions[0])[1:])))
    coefficients, dropped, condition = zip(*map(jax.tree.leaves, solutions), strict=True)
    return LeastSquaresFit(jnp.concatenate(coefficients, 1).T, jnp.stack(dropped).any(), jnp.stack(condition).max())


def solve_all(
    family: object,
    series: Series,
    problems: Sequence[Problem],
    fitted: Callable[[LeastSquaresFit], Float[Array, "n d"]],
    rebuilt: Callable[[Series], Sequence[Problem]],
) -> LeastSquaresFit:
    """Solve the regressions of one series with the family's estimator, including any rounds of improvement.

    Args:
        fitted: a function that returns the fitted values of x for a solution.
        rebuilt: a function that builds the same regressions from a series with other values.
    """
    estimator = estimator_of(family)

    def improved(solutions: list[Solution], _: None) -> tuple[list[Solution], None]:
        values = estimator.revise(series, fitted(joined(solutions)), len(problems[0].columns))
        each = zip(problems, solutions, rebuilt(series.with_estimates(values)), strict=True)
        return [_checked(problem, estimator.improve(problem, last, revised)) for problem, last, revised in each], None

    solutions = [_checked(problem, estimator.solve(problem)) for problem in problems]
    return joined(lax.scan(improved, solutions, length=estimator.rounds)[0] if estimator.rounds else solutions)
