"""The three steps of a fit as pure functions, and what it takes to write a model family or a forcing."""

from jaxgrey._model.family import Family, Regression
from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.protocol import Estimate
from jaxgrey._model.series import Future, Series
from jaxgrey._parts.quadrature_terms import SmoothForcing
from jaxgrey._verbs.algebra import Solution, expm, lstsq, phi
from jaxgrey._verbs.design import Design, design

__all__ = [
    "Design",
    "Estimate",
    "Family",
    "Future",
    "Regression",
    "Search",
    "Series",
    "SmoothForcing",
    "Solution",
    "design",
    "expm",
    "lstsq",
    "phi",
]
