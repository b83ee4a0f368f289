"""The options that the library's families share: an accumulation, a background, an estimator, a discount and a ridge.

A field keeps what the caller gave, whether that is an object or a short name for one. Each family declares the fields
that hold numbers itself, because a stored model must keep the order of its leaves.
"""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypedDict, Unpack

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgrey._data.series import Series
from jaxgrey._data.types import Numbers, Values
from jaxgrey._model.estimator import NAMED_ESTIMATORS, Estimator, Problem
from jaxgrey._model.family import Family, Regression
from jaxgrey._model.hyperparameters import POSITIVE, Search
from jaxgrey._model.options import Choice, choice, number, switch, with_fields
from jaxgrey._model.protocol import Traits
from jaxgrey._parts.accumulation import (
    FRACTIONAL_ORDER,
    NEWNESS,
    Accumulation,
    CumulativeSum,
    FractionalSum,
    NewInformationSum,
    NoAccumulation,
)
from jaxgrey._parts.background import BACKGROUND_WEIGHT, NAMED_BACKGROUNDS, Background, FixedBackground, GivenBackground
from jaxgrey._parts.exact_terms import Inputs

BackgroundField = Annotated[Float[Values, "*batch #n-1"] | str | Background | None, BACKGROUND_WEIGHT]
Order = Annotated[Float[Values, "*batch"] | None, FRACTIONAL_ORDER]
Weight = Annotated[Float[Values, "*batch"] | None, NEWNESS]
Discount = Annotated[Float[Values, "*batch"] | None, Search(0.05, 1.0, trials=8, limits=(POSITIVE[0], 1))]
Ridge = Annotated[Float[Values, "*batch"] | None, Search(1e-6, 1e2, trials=8, log=True, limits=(0, np.inf))]

NO_GROWTH_RATE = "No single coefficient is its growth rate. To restrain the coefficients, use ridge="
NO_POWER = "Inputs(power=...) raises the accumulated drivers to a power, which integral matching does not take. Use "
ACCUMULATING = ("accumulation", "order", "weight", "accumulate")


class PlainOptions(TypedDict, total=False):
    """The shared keyword arguments, for a preset that sets the order itself."""

    accumulation: Accumulation | None
    weight: Numbers | None
    accumulate: bool
    estimator: Estimator | str
    discount: Numbers | None
    ridge: Numbers | None
    inputs: Inputs | None


class OptionsButOrder(PlainOptions, total=False):
    background: GivenBackground | None


class Options(OptionsButOrder, total=False):
    """The shared keyword arguments. `Grey` describes them."""

    order: Numbers | None


def _instance(name: str, value: object, kind: type, example: str) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an object such as {example}; got {value!r}")
    return value


def _checked(name: str, value: Any) -> Any:
    """Check the value of one shared option, and return it in the form in which it is stored."""
    if name == "accumulate":
        if isinstance(value, Accumulation):
            raise TypeError("accumulate is True or False; pass an Accumulation as accumulation=")
        return switch(name, value)
    match name:
        case "estimator" if isinstance(value, Estimator):
            return value
        case "estimator" if isinstance(value, type):
            raise ValueError(f"estimator must be an instance, and not a class. Write {value.__name__}()")
        case "estimator":
            return choice("estimator, if not an object such as jg.Huber(),", value, tuple(NAMED_ESTIMATORS))
        case _ if value is None or (name == "background" and isinstance(value, Background)):
            return value
        case "background":
            return number(name, value, 0, 1, names=tuple(NAMED_BACKGROUNDS))
        case "accumulation":
            return _instance(name, value, Accumulation, "jg.core.DampedSum(0.9)")
        case "inputs":
            return _instance(name, value, Inputs, "jg.Inputs()")
    low, high = {"order": (-np.inf, np.inf), "ridge": (0, np.inf)}.get(name, (0, 1))
    return number(name, value, low, high, above=name == "discount")


class Composed(Family):
    """The base class of the library's families, which checks and stores the options that they share.

    A subclass declares a field for each shared option that it takes. `refusals` maps each option that it does not take
    to the text of the error, which says why not and what to use instead.
    """

    refusals: ClassVar[Mapping[str, str]] = {}

    if TYPE_CHECKING:
        accumulation: Accumulation | None
        estimator: Estimator | str
        accumulate: bool
        background: BackgroundField
        order: Order
        weight: Weight
        discount: Discount
        ridge: Ridge
        inputs: Inputs | None
    else:
        accumulation: Accumulation | None = None
        estimator: Estimator | str = Choice("least_squares")
        accumulate: bool = eqx.field(static=True, default=True)
        # These class attributes are the defaults for a family that does not declare the field.
        background = order = weight = discount = ridge = inputs = None

    def __init__(self, **options: Unpack[Options]):
        kind, fields = type(self).__name__, {field.name for field in dataclasses.fields(self)}
        if unknown := sorted(options.keys() - Options.__annotations__.keys()):
            advice = self.refusals.get(unknown[0], "")
            raise TypeError(f"{kind} got an unexpected keyword argument {unknown[0]!r}. {advice}".strip(". "))
        for name in Options.__annotations__:
            default = getattr(Composed, name)
            value = _checked(name, options.get(name, default))
            if name in self.refusals and not (value is default or (isinstance(value, str) and value == default)):
                raise TypeError(f"{kind} takes no {name}. {self.refusals[name]}")
            if name in fields:
                setattr(self, name, value)
        if sum(part is not None for part in (self.accumulation, self.order, self.weight)) + (not self.accumulate) > 1:
            raise ValueError(
                "accumulation, order and weight each set an accumulation: give one at most, with accumulate=True"
            )

    @property
    def summation(self) -> Accumulation:
        """The `Accumulation` object, whether it was given as `accumulation`, `order`, `weight` or `accumulate`."""
        if self.accumulation is not None:
            return self.accumulation
        if self.order is not None:
            return with_fields(FractionalSum, order=self.order)
        if self.weight is not None:
            return with_fields(NewInformationSum, weight=self.weight)
        return with_fields(CumulativeSum if self.accumulate else NoAccumulation)

    @property
    def integrates_x(self) -> bool:
        """Whether the accumulation is the plain cumulative sum, which stands for the integral of x."""
        return isinstance(self.summation, CumulativeSum)

    @property
    def background_rule(self) -> Background:
        """The `Background` object for the `background` option. The default is the trapezoid rule."""
        if isinstance(self.background, Background):
            return self.background
        if isinstance(self.background, str):
            return NAMED_BACKGROUNDS[self.background]()
        return with_fields(FixedBackground, background=0.5 if self.background is None else self.background)

    def declared_traits(self) -> Traits:
        summation = self.summation
        return super().declared_traits().but(regular_only=summation.counts_steps, averages=summation.averages)

    def discounts(self, series: Series) -> Float[Array, " n-1"] | None:
        """The weight of each row of the regression, which falls with its age in steps; `None` without a discount."""
        if self.discount is None:
            return None
        return jnp.exp(jnp.log(self.discount) * ((series.t[-1] - series.t[1:]) / series.step))

    def _problem(self, regression: Regression, series: Series) -> Problem:
        """Convert a regression to the `Problem` that an estimator takes, including the model's ridge penalty."""
        return regression.problem(series).replace(ridge=self.ridge)
