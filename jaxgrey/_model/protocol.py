"""What every model provides."""

import abc
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int8, PyTree

from jaxgrey._model.options import slots, whole
from jaxgrey._model.series import Future, Series
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.guards import all_finite
from jaxgrey._numerics.lstsq import Solution

MAX_OUTPUTS = 16
MAX_REGRESSORS = 64


class Params(eqx.Module):
    """A fitted equation, in the caller's units of x and t and the paper's signs.

    Attributes:
        A: the coefficients of the state, `(...)` or `(..., d, d)`.
        B: the coefficients of the forcing or of the nonlinear terms, `(..., p)` or `(..., d, p)`.
        eta: the state at the first time, `(...)` or `(..., d)`.
        c: the intercept, shaped like `eta`; `None` in a model that has no such term.
        power: the power of a Bernoulli model, `(...)`; otherwise `None`.
    """

    A: Any
    B: Any
    eta: Any
    c: Any = None
    power: Any = None


class Estimate(NamedTuple):
    """The result of fitting one series.

    Attributes:
        theta: the free parameters, in whatever working units the model's other methods expect.
        reason: a `Reason`.
        unknowns: how many coefficients each equation has, which sets the degrees of freedom.
        condition: the condition number of the regression.
    """

    theta: PyTree
    reason: Int8[Array, ""]
    unknowns: Any
    condition: Float[Array, ""]


class Model(eqx.Module):
    """A forecasting model: immutable options, and pure functions of one series."""

    if TYPE_CHECKING:

        @property
        def outputs(self) -> int | None:
            """The number of variables, or `None` for one without an axis of its own: a field or a property."""

    else:
        outputs: eqx.AbstractVar[int | None]

    @property
    def breakdown(self) -> Reason:
        """The reason to give when the solution is not finite."""
        return Reason.OVERFLOW

    @property
    def name(self) -> str:
        """A short name, for summaries and the columns of frames."""
        return type(self).__name__

    @property
    def lags(self) -> tuple[int, ...]:
        """The lags at which the model reads drivers; empty if it reads none."""
        return ()

    @property
    def regular_only(self) -> bool:
        """Whether the model is defined only on a regular grid."""
        return False

    @property
    def costly(self) -> bool:
        """Whether a series takes far longer than one regression, which changes how a batch is best cut up."""
        return False

    @property
    def tunable(self) -> tuple[str, ...]:
        """The hyperparameters that `tune` learns by default."""
        return tuple(dict.fromkeys(slot.name for slot in slots(self) if slot.name != "initial"))

    @abc.abstractmethod
    def estimate(self, series: Series) -> Estimate:
        """Fit the model."""

    @abc.abstractmethod
    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        """The model's values at the observed times."""

    @abc.abstractmethod
    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        """The model's values at future times."""

    @abc.abstractmethod
    def params(self, theta: PyTree, series: Series) -> Any:
        """The parameters in the caller's units."""

    @abc.abstractmethod
    def equation(self, params: Any) -> list[str]:
        """One series' fitted equation, as lines of text."""

    def solution(
        self, theta: PyTree, series: Series, future: Future | None, t: Float[Array, " m"]
    ) -> Float[Array, "m d"]:
        """The continuous solution at any times. `future` extends the drivers."""
        raise TypeError(f"{self.name} has no continuous solution; use fitted and forecast instead")

    def spread(self, theta: PyTree, series: Series, future: Future) -> tuple[Float[Array, "horizon d"], Array] | None:
        """The scale and degrees of freedom of the forecast errors, if the model has a rule of its own for them."""
        return None

    def checked_estimate(self, series: Series, *reasons: Int8[Array, ""]) -> Estimate:
        """`estimate`, with the checks that hold for every model and any reasons found in the data."""
        estimate = self.estimate(series)
        reason = worst(estimate.reason, flag(~all_finite(estimate.theta), Reason.OVERFLOW), *reasons)
        if self.regular_only:
            reason = worst(reason, flag(series.irregular(), Reason.IRREGULAR))
        return estimate._replace(reason=reason)

    def checked_predict(
        self, estimate: Estimate, series: Series, future: Future
    ) -> tuple[Float[Array, "horizon d"], Int8[Array, ""]]:
        """`predict`, and the reason that covers both the fit and the forecast."""
        values = self.predict(estimate.theta, series, future)
        reason = worst(estimate.reason, flag(~all_finite(values), self.breakdown))
        if self.regular_only:
            reason = worst(reason, flag(series.irregular(future), Reason.IRREGULAR))
        return values, reason

    def checked_fitted(self, estimate: Estimate, series: Series) -> tuple[Float[Array, "n d"], Int8[Array, ""]]:
        """`fitted`, and the reason that covers both the fit and its values."""
        values = self.fitted(estimate.theta, series)
        finite = all_finite(jnp.where(series.mask[:, None], values, 0))
        return values, worst(estimate.reason, flag(~finite, self.breakdown))

    def squeeze(self, params: Params) -> Params:
        """Drop the output axes if the model has `outputs=None`."""
        if self.outputs is not None:
            return params
        c = None if params.c is None else params.c[0]
        return Params(params.A[0, 0], params.B[0], params.eta[0], c, params.power)


def check_outputs(outputs: Any) -> int | None:
    """Check the `outputs` option."""
    return None if outputs is None else whole("outputs", outputs, 1, MAX_OUTPUTS)


def check_model(model: Any) -> Model:
    """Check that an argument is a model."""
    if not isinstance(model, Model):
        hint = " Call it first." if callable(model) else " The model comes first and the data second."
        raise TypeError(f"expected a model, such as jg.Grey(); got {type(model).__name__}.{hint}")
    return model


def regression_estimate(
    theta: PyTree, solution: Solution, series: Series, *reasons: Int8[Array, ""], extra: int = 0
) -> Estimate:
    """The estimate from a regression that has one row an interval, and `extra` unknowns outside it."""
    unknowns = solution.coefficients.shape[1] + extra
    reason = worst(
        flag(solution.dropped, Reason.DEPENDENT_COLUMN), flag(series.count <= unknowns, Reason.TOO_SHORT), *reasons
    )
    return Estimate(theta, reason, unknowns, solution.condition)
