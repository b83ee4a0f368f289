"""The building blocks of a model, for inspecting a fit step by step or for writing your own model.

`design`, `lstsq`, `expm` and `phi` are pure functions for the three steps of a fit: building the regression, solving
it, and evaluating the solution of the equation. `Family` is the base class for a new model. `Accumulation`,
`Background`, `Estimator` and `SmoothForcing` are the base classes of the parts that existing models take as options.
"""

from jaxgrey._data.series import Future as Future, Series as Series
from jaxgrey._model.estimator import (
    Estimator as Estimator,
    Instrumental as Instrumental,
    LeastSquares as LeastSquares,
    Problem as Problem,
    Solution as Solution,
    TwoStage as TwoStage,
)
from jaxgrey._model.family import Family as Family, Regression as Regression
from jaxgrey._model.hyperparameters import Search as Search
from jaxgrey._model.protocol import Estimate as Estimate, Traits as Traits
from jaxgrey._parts.accumulation import (
    Accumulation as Accumulation,
    ConformableSum as ConformableSum,
    CumulativeSum as CumulativeSum,
    DampedSum as DampedSum,
    FractionalSum as FractionalSum,
    HausdorffSum as HausdorffSum,
    NewInformationSum as NewInformationSum,
    NoAccumulation as NoAccumulation,
)
from jaxgrey._parts.background import (
    Background as Background,
    ExponentialBackground as ExponentialBackground,
    FixedBackground as FixedBackground,
    TrendPotency as TrendPotency,
)
from jaxgrey._parts.quadrature_terms import SmoothForcing as SmoothForcing
from jaxgrey._verbs.algebra import expm as expm, lstsq as lstsq, phi as phi
from jaxgrey._verbs.design import Design as Design, design as design

__all__ = sorted(name for name in globals() if name[0] != "_")
