"""What every model provides."""

import abc
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, Int8, PyTree

from jaxgrey._model.hyperparameters import Exposed, parts, slots, with_static_functions
from jaxgrey._model.options import Readable, whole
from jaxgrey._model.own_step import Placed, by_own_step
from jaxgrey._model.series import Future, Series
from jaxgrey._model.spread import Spread
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.guards import all_finite

MAX_OUTPUTS = 16
MAX_REGRESSORS = 64
MAX_DUAL_POINTS = 256  # in a model whose solution has a number for each row


Parameters = TypeVar("Parameters")  # the class of a model's parameters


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
    unknowns: Int[ArrayLike, ""]
    condition: Float[Array, ""]

    def freedom(self, series: Series) -> Int[Array, ""]:
        """The degrees of freedom: intervals less unknowns, and at least zero."""
        return jnp.maximum(series.count - 1 - jnp.asarray(self.unknowns, jnp.int32), 0)


class Model(Readable, Generic[Parameters]):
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
    def averages(self) -> bool:
        """Whether a value is a mean over the interval since the time before it."""
        return True

    @property
    def stepped(self) -> bool:
        """Whether a forecast must pass through every step on its way."""
        return self.regular_only

    @property
    def costly(self) -> bool:
        """Whether a series takes far longer than one regression, which changes how a batch is best cut up."""
        return False

    @property
    def tunable(self) -> tuple[str, ...]:
        """The hyperparameters that `tune` learns by default."""
        return tuple(dict.fromkeys(slot.name for slot in slots(self) if slot.name not in ("initial", Exposed.name)))

    @property
    def takes_params(self) -> bool:
        """Whether its parameters determine the model, so that they can be given or edited."""
        return type(self).from_params is not Model.from_params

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
    def params(self, theta: PyTree, series: Series) -> Parameters:
        """The parameters in the caller's units."""

    @abc.abstractmethod
    def equation(self, params: Parameters) -> list[str]:
        """One series' fitted equation, as lines of text."""

    def from_params(self, params: Parameters, series: Series) -> PyTree:
        """The inverse of `params`, if there is one: theta from parameters in the caller's units."""
        raise NotImplementedError

    def edited(self, theta: PyTree, old: Parameters, new: Parameters, series: Series) -> PyTree:
        """The theta whose parameters were `old` and are `new`. Adding the change keeps digits that `old` has lost."""

        def moved(stored: Array | None, before: Array, after: Array) -> Array:
            return after if stored is None else stored + (after - before)

        ends = self.from_params(old, series), self.from_params(new, series)
        return jax.tree.map(moved, theta, *ends, is_leaf=lambda part: part is None)

    def solution(
        self, theta: PyTree, series: Series, future: Future | None, t: Float[Array, " m"]
    ) -> Float[Array, "m d"]:
        """The continuous solution at any times. `future` extends the drivers."""
        raise TypeError(f"{self.name} has no continuous solution; use fitted and forecast instead")

    def modelled(self, theta: PyTree, series: Series) -> Series:
        """The data as the equation sees it, which is what the level-ratio test judges."""
        return series

    def spread(self, theta: PyTree, series: Series, future: Future) -> Spread | None:
        """The spread of the forecast errors, if the model has a rule of its own for it."""
        return None

    def checked_estimate(self, series: Series, *reasons: Int8[Array, ""]) -> Estimate:
        """`estimate`, with the checks that hold for every model and any reasons found in the data."""
        estimate = self.estimate(series)
        overflow = flag(~all_finite(estimate.theta), Reason.OVERFLOW)
        return estimate._replace(reason=worst(overflow, estimate.reason, self.grid_reason(series), *reasons))

    def grid_reason(self, series: Series, future: Future | None = None) -> Int8[Array, ""]:
        """Flag times, observed or future, on which the model is not defined."""
        if future is None or future.grain is None:
            return flag(self.regular_only and series.irregular(future), Reason.IRREGULAR)
        placed = Placed.of(series, future)
        return worst(
            flag(self.regular_only and ~placed.exact.all(), Reason.IRREGULAR),
            flag(self.stepped and placed.skips.any() & (placed.furthest > future.reach), Reason.TOO_FAR),
            flag(any(self.lags) and placed.skips.any(), Reason.MISSING_DRIVER),  # a lag would read a skipped step
        )

    def ahead(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        """`predict`, with each time on the grid of an even axis given the value of its own step."""
        future = future if self.averages or self.stepped else future.replace(grain=None)
        return by_own_step(lambda times: self.predict(theta, series, times), series, future, self.stepped)

    def checked_predict(
        self, estimate: Estimate, series: Series, future: Future
    ) -> tuple[Float[Array, "horizon d"], Int8[Array, ""]]:
        """`ahead`, and the reason that covers both the fit and the forecast."""
        values = self.ahead(estimate.theta, series, future)
        broken = flag(~all_finite(values), self.breakdown)
        return values, worst(estimate.reason, broken, self.grid_reason(series, future))

    def checked_fitted(self, estimate: Estimate, series: Series) -> tuple[Float[Array, "n d"], Int8[Array, ""]]:
        """`fitted`, and the reason that covers both the fit and its values."""
        values = self.fitted(estimate.theta, series)
        finite = all_finite(jnp.where(series.mask[:, None], values, 0))
        return values, worst(estimate.reason, flag(~finite, self.breakdown))


AnyModel = TypeVar("AnyModel", bound=Model)
Models: TypeAlias = Model | Sequence[Model] | Mapping[str, Model]


def check_outputs(outputs: object) -> int | None:
    """Check the `outputs` option."""
    return None if outputs is None else whole("outputs", outputs, 1, MAX_OUTPUTS)


def check_model(model: AnyModel) -> AnyModel:
    """Check that an argument is a model, and return it with numbers alone as its leaves."""
    if not isinstance(model, Model):
        hint = " Call it first." if callable(model) else " The model comes first and the data second."
        raise TypeError(f"expected a model, such as jg.Grey(); got {type(model).__name__}.{hint}")
    return with_static_functions(model) if any(map(callable, parts(model).leaves)) else model
