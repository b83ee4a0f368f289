"""The three steps of a fit as pure functions, the parts of a family, and what it takes to write your own."""

from jaxgrey._data.series import Future, Series
from jaxgrey._model.estimate import Estimate
from jaxgrey._model.estimator import Estimator, Instrumental, LeastSquares, Problem, Solution, TwoStage
from jaxgrey._model.family import Family, Regression
from jaxgrey._model.hyperparameters import Search
from jaxgrey._model.traits import Traits
from jaxgrey._parts.accumulation import (
    Accumulation,
    ConformableSum,
    CumulativeSum,
    DampedSum,
    FractionalSum,
    HausdorffSum,
    NewInformationSum,
    NoAccumulation,
)
from jaxgrey._parts.background import Background, ExponentialBackground, FixedBackground, TrendPotency
from jaxgrey._parts.quadrature_terms import SmoothForcing
from jaxgrey._verbs.algebra import expm, lstsq, phi
from jaxgrey._verbs.design import Design, design

__all__ = [
    "Accumulation",
    "Background",
    "ConformableSum",
    "CumulativeSum",
    "DampedSum",
    "Design",
    "Estimate",
    "Estimator",
    "ExponentialBackground",
    "Family",
    "FixedBackground",
    "FractionalSum",
    "Future",
    "HausdorffSum",
    "Instrumental",
    "LeastSquares",
    "NewInformationSum",
    "NoAccumulation",
    "Problem",
    "Regression",
    "Search",
    "Series",
    "SmoothForcing",
    "Solution",
    "Traits",
    "TrendPotency",
    "TwoStage",
    "design",
    "expm",
    "lstsq",
    "phi",
]
