"""Types for the keyword arguments of the families, so that type checkers can check the presets that pass them on."""

from typing import TypedDict

from jaxgrey._data.types import Numbers
from jaxgrey._equations.composed import Options, OptionsButOrder
from jaxgrey._equations.linear import Growth
from jaxgrey._model.estimator import Estimator
from jaxgrey._model.params import GivenInitial
from jaxgrey._parts.accumulation import Accumulation
from jaxgrey._parts.background import GivenBackground


class LinearKeywords(TypedDict, total=False):
    estimator: Estimator | str
    discount: Numbers | None
    ridge: Numbers | None
    initial: GivenInitial
    growth: Growth | None


class CommonGreyKeywords(LinearKeywords, total=False):
    background: GivenBackground
    intercept: bool
    sampling: str
    response: str
    accumulate: bool
    accumulation: Accumulation | None


class GreyKeywordsButOrder(CommonGreyKeywords, total=False):
    outputs: int | None


class GreyKeywordsButOutputs(CommonGreyKeywords, total=False):
    order: Numbers | None


class GreyKeywords(GreyKeywordsButOrder, GreyKeywordsButOutputs):
    pass


class MatchingKeywords(LinearKeywords, total=False):
    quadrature: str
    outputs: int | None
    bandwidth: Numbers | None


class NonlinearKeywordsButOrder(OptionsButOrder, total=False):
    method: str
    initial: GivenInitial | None


class NonlinearKeywords(NonlinearKeywordsButOrder, total=False):
    order: Numbers | None


class BernoulliKeywordsButOrder(NonlinearKeywordsButOrder, total=False):
    outputs: int | None


class BernoulliKeywords(NonlinearKeywords, total=False):
    outputs: int | None


class LotkaVolterraKeywords(NonlinearKeywords, total=False):
    self_interaction: bool


class KernelKeywords(Options, total=False):
    relative: bool
    authors_gram: bool
