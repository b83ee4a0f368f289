"""The base classes of wrappers, which are models that are built around another model."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._model.options import with_fields
from jaxgrey._model.protocol import Model, Parameters, Traits, tunable_names
from jaxgrey._model.refinement import Refinement
from jaxgrey._model.spread import Bounds, Spread


class Layers(NamedTuple):
    """The theta of a wrapper: `inner` is the inner model's theta, and `own` is what the wrapper itself estimated."""

    inner: PyTree
    own: PyTree


class Inside(NamedTuple):
    """The model inside a wrapper, with the theta and the series to pass to that model's methods."""

    model: Model
    theta: PyTree
    series: Series


class Wrapper(Model[Parameters]):
    """A model that is built around another model, and that behaves exactly like it unless a subclass says otherwise.

    A subclass implements `estimate`. It overrides `inside` to change what the inner model receives, and `outside` to
    change the values that the inner model returns. All the other methods, and the traits, are derived from those of the
    inner model.
    """

    model: Model

    # Whether the parameters are those of the inner model's equation, fitted to the data without any adjustment.
    keeps_equation: ClassVar[bool] = True

    def inside(self, theta: PyTree, series: Series) -> Inside:
        """Return the inner model with its own theta and series, given the theta and the series of the wrapper."""
        return Inside(self.model, theta.inner, series)

    def outside(
        self, theta: PyTree, values: Float[Array, "m d"], at: Series | Future, series: Series
    ) -> Float[Array, "m d"]:
        """Convert the inner model's values to the wrapper's. `at` holds their times, which are observed or future."""
        return values

    @property
    def outputs(self) -> int | None:
        return self.model.outputs

    def declared_traits(self) -> Traits:
        return self.model.traits.but(tunable=tunable_names(self))

    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        model, *inner = self.inside(theta, series)
        return self.outside(theta, model.fitted(*inner), series, series)

    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
        inner = self.inside(theta, series)
        return self.outside(theta, inner.model.predict(inner.theta, inner.series, future), future, series)

    def solution(self, theta: PyTree, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        inner = self.inside(theta, series)
        return inner.model.solution(inner.theta, inner.series, future, t)

    def spread(self, theta: PyTree, series: Series, future: Future) -> Spread | None:
        inner = self.inside(theta, series)
        found = inner.model.spread(inner.theta, inner.series, future)
        return None if found is None else self.spread_outside(theta, Spread(*found), series, future)

    def spread_outside(self, theta: PyTree, spread: Spread, series: Series, future: Future) -> Spread:
        """Convert the inner model's error distribution, by the scaling and shift that `outside` applies to values."""

        def outside(values: Array) -> Array:
            return self.outside(theta, values, future, series)

        scale = jnp.abs(jax.jvp(outside, (jnp.zeros_like(spread.scale),), (spread.scale,))[1])
        if spread.sides is None:
            return Spread(scale, spread.freedom)
        lower, upper = (side._replace(zero=outside(side.zero)) for side in spread.sides)
        return Spread(scale, spread.freedom, (lower, upper))

    def params(self, theta: PyTree, series: Series) -> Parameters:
        model, *inner = self.inside(theta, series)
        return model.params(*inner)

    def from_params(self, params: Parameters, series: Series) -> PyTree:
        return Layers(self.model.from_params(params, series), {})

    def edited(self, theta: PyTree, old: Parameters, new: Parameters, series: Series) -> PyTree:
        inner = self.inside(theta, series)
        return theta._replace(inner=inner.model.edited(inner.theta, old, new, inner.series))

    def modelled(self, theta: PyTree, series: Series) -> Series:
        model, *inner = self.inside(theta, series)
        return model.modelled(*inner)

    def _adjusted(self, theta: PyTree, series: Series) -> Inside | None:
        return self.inside(theta, series) if self.traits.by_season or self.traits.lags else None

    def _bounds(self, theta: PyTree, series: Series, future: Future) -> Bounds | None:
        inner = self.inside(theta, series)
        if (found := inner.model._bounds(inner.theta, inner.series, future)) is None:
            return None
        low, high = (self.outside(theta, end, future, series) for end in found)
        return Bounds(jnp.minimum(low, high), jnp.maximum(low, high))

    def _refinement(self, theta: PyTree, series: Series) -> Refinement | None:
        model, *inner = self.inside(theta, series)
        return model._refinement(*inner)

    def _as_chosen(self, theta: PyTree, series: Series) -> Model:
        model, *inner = self.inside(theta, series)
        fixed = model._as_chosen(*inner)
        return self if fixed is model else with_fields(self, model=fixed)

    def _borrowed(self) -> Array | None:
        return self.model._borrowed()

    def equation(self, params: Parameters) -> list[str]:
        return self.model.equation(params)


class Altering(Wrapper[Parameters]):
    """A wrapper that changes the inner model's values, so that the inner equation alone no longer determines them.

    Such a model cannot be built from given parameters, and it has no continuous solution.
    """

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(takes_params=False, free_equation=False)

    def solution(self, theta: PyTree, series: Series, future: Future | None, t: Array) -> Float[Array, "m d"]:
        return Model.solution(self, theta, series, future, t)


def with_sign_kept(values: Float[Array, "m d"], amount: Float[Array, "m d"], series: Series) -> Float[Array, "m d"]:
    """Add an amount to the values. If the data has only one sign, the amount cannot take a value past zero."""
    moved = values + amount
    crosses = jnp.where((series.x.min(0) >= 0)[None], moved < 0, (series.x.max(0) <= 0)[None] & (moved > 0))
    return jnp.where(crosses & (amount != 0), 0, moved)


def with_signs_of(series: Series, spread: Spread) -> Spread:
    """Make the limits of an interval stop at zero if this series has only one sign.

    The inner model decided that from the adjusted data, whose signs may differ from those of the original series. A
    symmetric spread, which has no `sides`, is returned unchanged.
    """
    if spread.sides is None:
        return spread
    stops = series.x.min(0, keepdims=True) >= 0, series.x.max(0, keepdims=True) <= 0
    lower, upper = (side._replace(stops_at_zero=stop) for side, stop in zip(spread.sides, stops, strict=True))
    return spread._replace(sides=(lower, upper))


def unwrapped(model: Model) -> Model:
    """Remove wrappers from the outside in, stopping at the first one that does not keep the inner equation."""
    return unwrapped(model.model) if isinstance(model, Wrapper) and model.keeps_equation else model


def innermost(model: Model) -> Model:
    """Remove all the wrappers, and return the model inside them."""
    return innermost(model.model) if isinstance(model, Wrapper) else model
