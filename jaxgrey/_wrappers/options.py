"""Applies the options for seasons, drivers and bounds that frames, the command line and the sktime adapter share."""

from typing import Any

from jaxgrey._auto.model import Auto
from jaxgrey._model.options import with_fields
from jaxgrey._model.protocol import Model, members
from jaxgrey._wrappers.bounded import Bounded
from jaxgrey._wrappers.drivers import WithDrivers
from jaxgrey._wrappers.pooled import Pooled
from jaxgrey._wrappers.seasonal import Seasonal, check_period
from jaxgrey._wrappers.wrapper import innermost


def _with_season(model: Model, period: float) -> Model:
    """Add `Seasonal` inside any `Bounded` or `WithDrivers`, because those two apply to the unadjusted data."""
    if isinstance(model, Bounded | WithDrivers):
        return with_fields(model, model=_with_season(model.model, period))
    return Seasonal(model, period)


def _with_drivers(model: Model) -> Model:
    """Add `WithDrivers` to a model that is based on `Auto` and reads no drivers. Other models stay as published."""
    if isinstance(model, Bounded):
        return with_fields(model, model=_with_drivers(model.model))
    return WithDrivers(model) if isinstance(innermost(model), Auto) and not model.traits.lags else model


def takes_dated_season(model: Model) -> bool:
    """Whether a model is based on `Auto` and has no season, so that it gets the one which a frame's dates imply."""
    based = isinstance(model, Auto) or any(map(takes_dated_season, members(model)))
    return based and not (model.traits.by_season or model.traits.cyclic)


def with_options(model: Model, season: float | None, driven: bool, low: Any, high: Any) -> Model:
    """Wrap a model as the caller's options ask.

    Args:
        model: the model to wrap.
        season: the number of steps in a seasonal cycle. `None` and 1 both mean that there is no season.
        driven: whether the data has drivers. This only changes a model that is based on `Auto`.
        low, high: the bounds on the model's values, each `None` if there is none.
    """
    if isinstance(model, Pooled):
        return with_fields(model, model=with_options(model.model, season, driven, low, high))
    period = 1 if season is None else check_period("season", season, 1)
    model = _with_drivers(model) if driven else model
    model = model if period == 1 else _with_season(model, period)
    return model if low is None and high is None else Bounded(model, low, high)
