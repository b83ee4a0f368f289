"""The keyword arguments of the families' classes, for the presets that pass them on."""

from typing import TypedDict

from jaxgrey._families.linear import Growth
from jaxgrey._model.params import GivenInitial
from jaxgrey._model.types import Numbers
from jaxgrey._parts.background import GivenBackground


class LinearKeywords(TypedDict, total=False):
    initial: GivenInitial
    growth: Growth | None
    discount: Numbers | None
    ridge: Numbers | None


class CommonGreyKeywords(LinearKeywords, total=False):
    background: GivenBackground
    intercept: bool
    sampling: str
    response: str
    accumulate: bool


class GreyKeywordsButOrder(CommonGreyKeywords, total=False):
    outputs: int | None


class GreyKeywordsButOutputs(CommonGreyKeywords, total=False):
    order: Numbers | None


class GreyKeywords(GreyKeywordsButOrder, GreyKeywordsButOutputs):
    pass


class MatchingKeywords(LinearKeywords, total=False):
    quadrature: str
    outputs: int | None
    estimator: str
    bandwidth: Numbers | None


class NonlinearKeywords(TypedDict, total=False):
    method: str
    background: GivenBackground | None
    initial: GivenInitial | None
    accumulate: bool


class BernoulliKeywords(NonlinearKeywords, total=False):
    outputs: int | None


class LotkaVolterraKeywords(NonlinearKeywords, total=False):
    self_interaction: bool


class KernelKeywords(TypedDict, total=False):
    relative: bool
    authors_gram: bool
