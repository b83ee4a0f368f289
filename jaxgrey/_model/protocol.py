"""`Model`, the interface that every model implements, with the `Traits` that it declares and its `Estimate`."""

import abc
import functools
import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Int8, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._model.functions import with_static_functions
from jaxgrey._model.hyperparameters import Parts, Types, parts, stand_in, types_of
from jaxgrey._model.options import Readable, whole
from jaxgrey._model.refinement import Refinement
from jaxgrey._model.spread import Bounds, Spread
from jaxgrey._model.status import Reason

MAX_HORIZON = 10_000
MAX_OUTPUTS = 16
MAX_REGRESSORS = 64
# An attribute with one of these names would be meant as a trait, and would have no effect.
_ONLY_TRAITS = {"lags", "regular_only", "stepped", "averages", "breakdown", "costly", "takes_params", "tunable"}


Parameters = TypeVar("Parameters")  # the class of a model's parameters


class Estimate(NamedTuple):
    """The result of fitting one series.

    Attributes:
        theta: the fitted solution, as any pytree, in whatever working units the model's other methods expect.
        reason: a `Reason` code, which says whether the fit succeeded.
        unknowns: how many coefficients each equation has, which sets the degrees of freedom.
        condition: the condition number of the regression.

    Examples:
        >>> estimate = jg.core.Estimate(jnp.zeros(2), jnp.int8(jg.Reason.OK), unknowns=2, condition=jnp.ones(()))
        >>> estimate.unknowns
        2
    """

    theta: PyTree
    reason: Int8[Array, ""]
    unknowns: Int[ArrayLike, ""]
    condition: Float[Array, ""]

    def freedom(self, series: Series) -> Int[Array, ""]:
        """The residual degrees of freedom: the number of intervals minus that of unknowns, and at least zero."""
        return jnp.maximum(series.count - 1 - jnp.asarray(self.unknowns, jnp.int32), 0)


class Traits(NamedTuple):
    """What a model requires of its data, and what kind of model it is. Read it as `model.traits`.

    A wrapper starts from the traits of the model inside it.

    Attributes:
        lags: the lags at which the model reads drivers; empty if it reads none.
        unread: the pairs `(lag, driver index)` for which the model does not read that driver at that lag, so that its
            value there may be missing.
        regular_only: whether the model is defined only on a regular grid without gaps.
        stepped: whether a forecast must compute every step between the last observation and the requested time.
        averages: whether each value is a mean over the interval since the previous time, rather than a value at an
            instant.
        breakdown: the `Reason` to report when the solution is not finite.
        costly: whether one series takes far longer than a single regression. This affects how a batch is divided.
        takes_params: whether the parameters fully determine the fitted model, so that they can be given or edited.
        tunable: the hyperparameters that `tune` learns by default.
        refines: the hyperparameters that the model chooses for itself whenever it is fitted.
        free_equation: whether the model's values follow from the coefficients of one equation, which `Trajectory` may
            then adjust freely.
        by_season: whether the model gives each season a level of its own.
        cyclic: whether some other part of the model, such as a Fourier forcing, could follow a cycle.
        period: the length in steps of the seasonal cycle that the model looks for in the data, or zero if there is
            none.
        step_by_step: whether each fitted value is a forecast from the observations before it, rather than a point on
            one fitted curve.
        exponential: whether the solution is a single exponential, in which case the level-ratio test says whether the
            data suits the model.
        causal: whether the forecast for one time is the same whatever happens at later times, even if the solution
            overflows there. Such a model may be asked for more steps than the caller wants.
        late_drivers: whether a driver may start after the series does. It then holds its first value in the earlier
            rows, which would otherwise be gaps.
        stable: whether the solution is known not to magnify rounding error, so that it need not be tested for that.

    Examples:
        >>> jg.models.dgm11().traits.regular_only, jg.Grey(jg.Inputs(lag=2)).traits.lags
        (True, (2,))
    """

    lags: tuple[int, ...] = ()
    regular_only: bool = False
    stepped: bool = False
    averages: bool = True
    breakdown: Reason = Reason.OVERFLOW
    costly: bool = False
    takes_params: bool = False
    tunable: tuple[str, ...] = ()
    refines: tuple[str, ...] = ()
    free_equation: bool = False
    by_season: bool = False
    cyclic: bool = False
    unread: tuple[tuple[int, int], ...] = ()
    period: float = 0
    step_by_step: bool = False
    exponential: bool = False
    causal: bool = False
    late_drivers: bool = False
    stable: bool = False

    def but(self, **changes: object) -> "Traits":
        """A copy with some traits changed. `regular_only=True` also sets `stepped`, unless that is given too."""
        return self._replace(**({"stepped": True} if changes.get("regular_only") else {}) | changes)  # type: ignore[arg-type]

    def reads(self, drivers: int) -> dict[int, Bool[np.ndarray, " drivers"]]:
        """For each lag, a mask of the drivers that the model reads at that lag, given the number of drivers."""
        return {lag: np.array([(lag, i) not in self.unread for i in range(drivers)], bool) for lag in self.lags}


def unread_by_all(parts: Sequence[Any]) -> tuple[tuple[int, int], ...]:
    """Combine the `unread` pairs of several parts, each of which has `lags` and `unread`.

    A pair stays in the result only if none of the parts reads that driver at that lag.
    """
    pairs = sorted({pair for part in parts for pair in part.unread})
    return tuple(pair for pair in pairs if all(pair in part.unread or pair[0] not in part.lags for part in parts))


class _Described:
    """Gives a model its traits and its parts, each worked out on first use. Equinox does not see slots."""

    __slots__ = ("_parts", "traits")

    if TYPE_CHECKING:
        _parts: ClassVar[Parts]
        traits: ClassVar[Traits]
    else:

        def __getattr__(self, name: str) -> object:
            if name == "_parts":
                object.__setattr__(self, name, parts(self))
            elif name == "traits":
                object.__setattr__(self, name, _traits(self._parts.structure, types_of(self._parts.leaves)))
            return object.__getattribute__(self, name)


class Model(_Described, Readable, Generic[Parameters]):
    """The base class of all forecasting models. A model holds immutable options, and no data.

    Its methods are pure JAX functions of one series, which `fit`, `forecast` and the other verbs apply to a whole
    batch. A subclass declares `outputs`, and implements `estimate`, `fitted`, `predict`, `params` and `equation`. The
    other methods are optional. For a model that fits one equation by regression, it is easier to subclass
    `jg.core.Family`. What a model requires of its data, such as a regular grid, is described by its `traits`,
    which are the result of `declared_traits`.

    Examples:
        >>> model = jg.Seasonal(jg.Grey(), 4)
        >>> isinstance(model, jg.Model), model.name, model.traits.by_season
        (True, 'Seasonal', True)
    """

    if TYPE_CHECKING:

        @property
        def outputs(self) -> int | None:
            """The number of variables, or `None` for one variable without an axis of its own.

            A subclass may define it as a field or as a property.
            """

    else:
        outputs: eqx.AbstractVar[int | None]

    @property
    def name(self) -> str:
        """A short name, for summaries and the columns of frames."""
        return type(self).__name__

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if named := _ONLY_TRAITS & {*vars(cls), *inspect.get_annotations(cls)}:
            raise TypeError(f"override declared_traits to set {min(named)}: return super().declared_traits().but(...)")

    def declared_traits(self) -> Traits:
        """The model's traits. Override this to change some, with `super().declared_traits().but(...)`."""
        inside = [member.traits for member in members(self)]
        return Traits(
            takes_params=type(self).from_params is not Model.from_params,
            tunable=tunable_names(self),
            by_season=any(one.by_season for one in inside),
            cyclic=any(one.cyclic for one in inside),
            period=max((one.period for one in inside), default=0),
        )

    @abc.abstractmethod
    def estimate(self, series: Series) -> Estimate:
        """Fit the model to one series. The other methods receive the `theta` of the result."""

    @abc.abstractmethod
    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        """The fitted values at the observed times, `(n, d)`, in the caller's units."""

    @abc.abstractmethod
    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        """The forecasts at the future times, `(horizon, d)`, in the caller's units."""

    @abc.abstractmethod
    def params(self, theta: PyTree, series: Series) -> Parameters:
        """The parameters in the caller's units."""

    @abc.abstractmethod
    def equation(self, params: Parameters) -> list[str]:
        """One series' fitted equation, as lines of text."""

    def from_params(self, params: Parameters, series: Series) -> PyTree:
        """Compute theta from parameters in the caller's units, which is the inverse of `params`.

        This method is optional. A model that implements it lets the caller give or edit its parameters.
        """
        raise NotImplementedError

    def edited(self, theta: PyTree, old: Parameters, new: Parameters, series: Series) -> PyTree:
        """Update theta after the caller has changed its parameters from `old` to `new`.

        The change is added to the existing theta. Rebuilding theta from `new` alone would lose any digits that were
        lost when it was converted to the caller's units.
        """

        def moved(stored: Array | None, before: Array, after: Array) -> Array:
            return after if stored is None else stored + (after - before)

        ends = self.from_params(old, series), self.from_params(new, series)
        return jax.tree.map(moved, theta, *ends, is_leaf=lambda part: part is None)

    def solution(
        self, theta: PyTree, series: Series, future: Future | None, t: Float[Array, " m"]
    ) -> Float[Array, "m d"]:
        """The continuous solution at any times t. `future` supplies the drivers after the last observation."""
        raise TypeError(f"{self.name} has no continuous solution; use fitted and forecast instead")

    def modelled(self, theta: PyTree, series: Series) -> Series:
        """The data that the equation is fitted to, after any adjustment. The level-ratio test is applied to it."""
        return series

    def spread(self, theta: PyTree, series: Series, future: Future) -> Spread | None:
        """The distribution of the forecast errors, or `None` to use the general rule that serves any model."""
        return None

    def _adjusted(self, theta: PyTree, series: Series) -> tuple["Model", PyTree, Series] | None:
        """For a wrapper with a season or drivers, the model inside with its theta and its data. Otherwise `None`."""
        return None

    def _bounds(self, theta: PyTree, series: Series, future: Future) -> Bounds | None:
        """The lower and upper bounds on future values, or `None` if the model knows of no bounds."""
        return None

    def _refinement(self, theta: PyTree, series: Series) -> Refinement | None:
        """The hyperparameters that the model chose for this series, if it chooses any."""
        return None

    def _as_chosen(self, theta: PyTree, series: Series) -> "Model":
        """The model whose derivative gives the errors of a fit: one with no search and no shrinking to zero."""
        return self

    def _borrowed(self) -> Bool[Array, " p"] | None:
        """The drivers whose effects are known from other series, if any are."""
        return None


AnyModel = TypeVar("AnyModel", bound=Model)
Models: TypeAlias = Model | Sequence[Model] | Mapping[str, Model]


@functools.lru_cache(maxsize=256)
def _traits(structure: Any, types: Types) -> Traits:
    return stand_in(structure, types).declared_traits()


def _outline(model: Model) -> list[Any]:
    """A model's leaves, but with each model directly inside it left whole."""
    return jax.tree.leaves(model, is_leaf=lambda part: part is not model and isinstance(part, Model))


def members(model: Model) -> list[Model]:
    """The models directly inside a model."""
    return [item for item in _outline(model) if isinstance(item, Model)]


def tunable_names(model: Model) -> tuple[str, ...]:
    """The names of the hyperparameters that `tune` learns by default.

    These are the tunable hyperparameters of the models inside this one, together with its own hyperparameters other
    than initial values and the numbers inside functions.
    """
    declared = parts(model).slots
    own = {slot.leaf: slot.name for slot in declared if slot.name != "initial" and slot.search.axis != "function"}
    names: list[str] = []
    leaf = 0
    for item in _outline(model):
        names += item.traits.tunable if isinstance(item, Model) else [own[leaf]] if leaf in own else []
        leaf += len(parts(item).leaves) if isinstance(item, Model) else 1
    return tuple(dict.fromkeys(names))


def check_outputs(outputs: object) -> int | None:
    """Check the `outputs` option."""
    return None if outputs is None else whole("outputs", outputs, 1, MAX_OUTPUTS)


def check_model(model: AnyModel) -> AnyModel:
    """Check that an argument is a model, and return it with any functions among its leaves made static."""
    if not isinstance(model, Model):
        hint = " Call it first." if callable(model) else " The model comes first and the data second."
        raise TypeError(f"expected a model, such as jg.Grey(); got {type(model).__name__}.{hint}")
    return with_static_functions(model) if any(map(callable, model._parts.leaves)) else model


def is_model(value: object) -> bool:
    """Whether a value is a model."""
    return isinstance(value, Model)
