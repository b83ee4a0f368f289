"""Kernel grey models: dy/dt = A y + f + c, where f is a ridge regression on Gaussian features."""

import abc
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar, NamedTuple, Unpack

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int8

from jaxgrey._data.series import MAX_DUAL_POINTS, Future, PerRow, Series
from jaxgrey._data.types import Numbers, Values
from jaxgrey._equations.composed import BackgroundField, Composed, Discount, Options, Order, Weight
from jaxgrey._model import text
from jaxgrey._model.family import regression_estimate
from jaxgrey._model.hyperparameters import POSITIVE, Search
from jaxgrey._model.options import number, switch
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Estimate, Traits
from jaxgrey._numerics.accumulate import Steps
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.guards import divide, magnitude, root
from jaxgrey._numerics.linalg import eliminate, matvec, sum_rows
from jaxgrey._numerics.lstsq import least_squares
from jaxgrey._parts import responses


class Theta(NamedTuple):
    """A kernel model in working units, for the state y - y(t1)."""

    A: Float[Array, ""]
    c: Float[Array, ""]
    duals: PerRow


class DualRegression(NamedTuple):
    """The dual form of the kernel regression, which is a generalised least-squares problem.

    `columns` holds the constant, the background value z and the target. The errors have the covariance K + penalty I,
    where K is the Gram matrix of the kernel.
    """

    columns: Float[Array, "n-1 3"]
    covariance: Float[Array, "n-1 n-1"]
    reason: Int8[Array, ""]


class KernelModel(Composed):
    """The base class of `KRNGM` and `KGM`. It solves the dual problem, which has one weight for each regression row."""

    width: Annotated[Float[Values, "*batch"], Search(0.02, 50.0, trials=16, log=True, relative=True, limits=POSITIVE)]
    penalty: Annotated[Float[Values, "*batch"], Search(1e-4, 1e3, trials=8, log=True, limits=POSITIVE)]
    background: BackgroundField
    order: Order
    weight: Weight
    discount: Discount
    relative: bool = eqx.field(static=True)

    outputs: ClassVar[None] = None

    refusals: ClassVar[Mapping[str, str]] = {
        "estimator": "It is solved in the dual, and has no design to hand to one. Use jg.Grey with a jg.Basis",
        "growth": "Its kernel terms also make it grow, so a bound on A would not hold. Instead, raise penalty=",
        "ridge": "It is a ridge regression already, whose strength is penalty=",
        "inputs": "The kernel model of drivers is KGM, which always reads exog. Use jg.KGM()",
    }

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(stepped=True)

    def __init__(
        self,
        width: Numbers | None = None,
        penalty: Numbers = 0.2,
        *,
        relative: bool = False,
        **options: Unpack[Options],
    ):
        super().__init__(**options)
        self.relative = switch("relative", relative) or width is None
        self.width = number("width", 0.5 if width is None else width, 0, above=True)
        self.penalty = number("penalty", penalty, 0, above=True)

    def kernel(self, points: Float[Array, "m p"], centres: Float[Array, "n p"]) -> Float[Array, "m n"]:
        """exp(-|point - centre|^2 / (2 width^2))."""
        width = jnp.asarray(self.width)
        if self.relative:
            span = centres.max(0) - centres.min(0)
            unit = magnitude(span)
            width *= jnp.where(span.max() > 0, unit * root(jnp.sum((span / unit) ** 2)), 1)
        return jnp.exp(-0.5 * jnp.sum(((points[:, None] - centres[None]) * (1 / width)) ** 2, -1))

    @abc.abstractmethod
    def gram(self, series: Series) -> Float[Array, "n-1 n-1"]:
        """The inner products of the rows' features."""

    @abc.abstractmethod
    def steps(self, theta: Theta, series: Series, future: Future | None) -> Steps:
        """The recurrence of y over the observed intervals, then over any future ones."""

    def growth_penalty(self, series: Series) -> Float[ArrayLike, ""]:
        """The weight of the penalty on A^2 that is added to the generalised least-squares objective."""
        return 0.0

    def design(self, series: Series) -> DualRegression:
        """x[k] = A z[k] + f[k] + c, where the kernel term f is represented by the covariance of the errors."""
        if len(series.t) > MAX_DUAL_POINTS:
            raise ValueError(f"a kernel model takes series of at most {MAX_DUAL_POINTS} points; got a longer one")
        sums, real = self.summation._sums_of(series), series.mask[1:]
        z, reason = self.background_rule._values(sums.rise, sums, series)
        noise = self.penalty * jnp.eye(len(real), dtype=z.dtype)
        if (discounts := self.discounts(series)) is not None:
            # Discounting a row is equivalent to increasing the variance of its error.
            noise /= jnp.maximum(discounts, float(jnp.finfo(z.dtype).eps) ** 2)[None]
        covariance = jnp.where(real[:, None] & real[None], self.gram(series), 0) + noise
        columns = jnp.where(real[:, None], jnp.stack([jnp.ones_like(z[:, 0]), z[:, 0], sums.slopes[:, 0]], 1), 0)
        return DualRegression(columns, covariance, reason)

    def solve(self, design: DualRegression, series: Series) -> Estimate:
        solved, whitened, variances = eliminate(design.covariance, design.columns)
        one, z, target = jnp.concatenate([whitened, jnp.array([[0, 1, 0]], solved.dtype)]).T
        solution = least_squares([one, z], [target], jnp.append(1 / variances, self.growth_penalty(series)))
        c, A = solution.coefficients[0]
        duals = PerRow(solved[:, 2] - c * solved[:, 0] - A * solved[:, 1])
        return regression_estimate(Theta(A, c, duals), solution, series, design.reason)

    def _nudged(self, theta: Theta, series: Series) -> Theta:
        return theta._replace(c=series.nudged(theta.c, 1 if self.integrates_x else 1 / series.step))

    def respond(self, theta: Theta, series: Series, future: Future | None) -> Float[Array, "m 1"]:
        """Step y forward from its first value, and undo the accumulation to get x."""
        y, first = self.steps(theta, series, future).march(jnp.zeros(1, series.x.dtype)), self.summation._first(series)
        if future is None:
            return self.summation._fitted(y, first, series) * series.scale[None]
        n = len(series.t)
        return self.summation._forecast(lambda: y[:n], y[n - 1 :], first, series, future) * series.scale[None]

    def params(self, theta: Theta, series: Series) -> Params:
        eta = self.summation._first(series)[0] * series.scale[0]
        return Params(theta.A, jnp.zeros(0, eta.dtype), eta, theta.c * series.scale[0] - theta.A * eta)

    def equation(self, params: Params) -> list[str]:
        return [line.replace(",", " + kernel terms,") for line in text.equations(params, ["y"], [])]


def _force(theta: Theta, features: Float[Array, "m n-1"]) -> Float[Array, "m 1"]:
    """The forcing f + c, where f is the sum of the features weighted by the dual weights."""
    duals = theta.duals.resized(features.shape[1])
    return sum_rows(lambda part: part[0] * part[1][:, None], (features.T, duals), 4)[:, None] + theta.c


def _widths(series: Series, future: Future | None) -> Float[Array, " #m"]:
    if future is None or (series.even and future.even):
        return series.widths
    return jnp.diff(jnp.concatenate([series.t, future.t]))


class KRNGM(KernelModel):
    """The kernel regularised nonhomogeneous grey model KRNGM(1,1), dy/dt = A y + f(t) + c.

    y is the cumulative sum of the data, and f is learnt by ridge regression with a Gaussian kernel of time. In the
    regression, f is averaged over the two ends of each interval. A and c are not penalised. The equation is solved
    exactly, with f interpolated linearly between the times. A series may have at most 256 points.

    Args:
        width: the kernel's width, in units of t. By default, half of each series' time span.
        penalty: the ridge penalty, 1 / C in the literature.
        relative: whether `width` is a share of the series' time span, rather than in units of t.
        options: `background`, `accumulation`, `order`, `weight`, `accumulate` and `discount`, as in `Grey`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.KRNGM(), x, 2).round(1)
        array([25.9, 29. ])
    """

    if TYPE_CHECKING:
        # Without this declaration, a type checker would infer the signature from the dataclass fields.

        def __init__(
            self,
            width: Numbers | None = None,
            penalty: Numbers = 0.2,
            *,
            relative: bool = False,
            **options: Unpack[Options],
        ): ...

    def _features(self, t: Float[Array, " m"], series: Series) -> Float[Array, "m n-1"]:
        at_ends = self.kernel(t[:, None], series.t[:, None])
        return (at_ends[:, :-1] + at_ends[:, 1:]) / 2

    def gram(self, series: Series) -> Float[Array, "n-1 n-1"]:
        features = self._features(series.t, series)
        return (features[:-1] + features[1:]) / 2

    def steps(self, theta: Theta, series: Series, future: Future | None) -> Steps:
        t, h = series.t if future is None else jnp.concatenate([series.t, future.t]), _widths(series, future)
        f = _force(theta, self._features(t, series))
        transition, phi_1, phi_2 = phi((theta.A * h)[:, None, None], 2)
        return Steps(transition, h[:, None] * (matvec(phi_1, f[:-1]) + matvec(phi_2, f[1:] - f[:-1])), len(f) - 1)


class KGM(KernelModel):
    """The kernel-based multivariate grey model KGM(1,N), dy/dt = A y + f(U) + c.

    y is the cumulative sum of the data, and U is that of the drivers `exog`. f is learnt by ridge regression with a
    Gaussian kernel, and forecasts come from stepping the difference equation. The model needs a regular grid, and a
    series may have at most 256 points.

    As in the published model, A^2 is penalised together with the weights of f, so the fit depends on the units of x.

    Args:
        width: the kernel's width, in units of the accumulated drivers. By default, half of their span in each series.
        penalty: the ridge penalty, 1 / C in the literature.
        relative: whether `width` is a share of that span, rather than in the units of the drivers.
        authors_gram: whether to use the matrix K - z z' + I/C, as the code of the model's authors does, in place of the
            K + z z' + I/C that ridge regression gives.
        options: as in `KRNGM`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> u = [5, 7, 6, 9, 8, 11, 10, 12]
        >>> jg.forecast(jg.KGM(), x, 2, exog=u, future_exog=[13, 12]).round(1)
        array([25.8, 28.8])
    """

    authors_gram: bool = eqx.field(static=True)

    def __init__(
        self,
        width: Numbers | None = None,
        penalty: Numbers = 0.2,
        *,
        relative: bool = False,
        authors_gram: bool = False,
        **options: Unpack[Options],
    ):
        super().__init__(width, penalty, relative=relative, **options)
        self.authors_gram = switch("authors_gram", authors_gram)

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(lags=(0,), regular_only=True)

    def growth_penalty(self, series: Series) -> Float[ArrayLike, ""]:
        weight = jnp.minimum(divide(1, series.scale[0]), float(jnp.finfo(series.x.dtype).max) ** 0.4) ** 2
        return -weight if self.authors_gram else weight

    def _features(self, series: Series, future: Future | None) -> list[Float[Array, "m n-1"]]:
        """A list with the kernel features of the observed rows and, if `future` is given, those of the future rows."""
        drivers, times = series.drivers[0], future or series.ahead(series.count, 1)
        known, later = self.summation._drivers(drivers, times.drivers[0], jnp.ones_like(drivers[0]), series, times)
        return [self.kernel(points, known[1:]) for points in ([known[1:]] if future is None else [known[1:], later])]

    def gram(self, series: Series) -> Float[Array, "n-1 n-1"]:
        return self._features(series, None)[0]

    def steps(self, theta: Theta, series: Series, future: Future | None) -> Steps:
        f = jnp.concatenate([_force(theta, features) for features in self._features(series, future)])
        weight = self.background_rule._mean_weight(series, self.summation._sums_of(series))
        return responses.recursion(theta.A[None, None], f, _widths(series, future), weight)
