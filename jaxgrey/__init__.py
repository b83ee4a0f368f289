"""Grey forecasting models for millions of short time series, on JAX."""

import typing as _typing

from jaxgrey import (
    _signatures,
    core as core,
    frames as frames,
    metrics as metrics,
    models as models,
    operators as operators,
)
from jaxgrey._auto.model import Auto as Auto, AutoParams as AutoParams
from jaxgrey._equations.bernoulli import Bernoulli as Bernoulli, Verhulst as Verhulst
from jaxgrey._equations.equation import Equation as Equation
from jaxgrey._equations.grey import Grey as Grey
from jaxgrey._equations.kernel_ridge import KGM as KGM, KRNGM as KRNGM
from jaxgrey._equations.lotka_volterra import LotkaVolterra as LotkaVolterra
from jaxgrey._equations.matching import IntegralMatching as IntegralMatching
from jaxgrey._model.params import Params as Params
from jaxgrey._model.protocol import Model as Model
from jaxgrey._model.refinement import Refinement as Refinement
from jaxgrey._model.report import FitError as FitError, FitWarning as FitWarning
from jaxgrey._model.status import Reason as Reason, Status as Status
from jaxgrey._parts.exact_terms import Fourier as Fourier, Inputs as Inputs, Polynomial as Polynomial
from jaxgrey._parts.forcing import Forcing as Forcing
from jaxgrey._parts.quadrature_terms import Basis as Basis, Power as Power
from jaxgrey._parts.robust import Huber as Huber
from jaxgrey._parts.sparse import Sparse as Sparse
from jaxgrey._plots.plot import plot as plot
from jaxgrey._saving.archive import load as load, save as save
from jaxgrey._simulation.drawn import Drawn as Drawn
from jaxgrey._simulation.monte_carlo import monte_carlo as monte_carlo
from jaxgrey._simulation.simulate import simulate as simulate
from jaxgrey._simulation.study import Kept as Kept, Moments as Moments, Studies as Studies, Study as Study
from jaxgrey._simulation.system import System as System
from jaxgrey._tuning.refine import refine as refine
from jaxgrey._tuning.refined import Refined as Refined
from jaxgrey._tuning.tune import tune as tune
from jaxgrey._verbs.backtest import Backtest as Backtest, backtest as backtest
from jaxgrey._verbs.diagnostics import Diagnostics as Diagnostics
from jaxgrey._verbs.fit import diagnose as diagnose, fit as fit, forecast as forecast
from jaxgrey._verbs.interval import covariance as covariance, interval as interval, standard_errors as standard_errors
from jaxgrey._verbs.likelihood import log_likelihood as log_likelihood
from jaxgrey._verbs.result import Fit as Fit
from jaxgrey._verbs.sample import sample as sample
from jaxgrey._verbs.transforms import (
    cusum as cusum,
    inverse_cusum as inverse_cusum,
    to_grey as to_grey,
    to_matching as to_matching,
)
from jaxgrey._wrappers.best import Best as Best, Selection as Selection
from jaxgrey._wrappers.bounded import Bounded as Bounded
from jaxgrey._wrappers.combination import Blend as Blend, Combination as Combination
from jaxgrey._wrappers.correction import FourierCorrection as FourierCorrection
from jaxgrey._wrappers.drivers import Driven as Driven, WithDrivers as WithDrivers
from jaxgrey._wrappers.pooled import Pooled as Pooled
from jaxgrey._wrappers.rolling import Rolling as Rolling
from jaxgrey._wrappers.seasonal import Seasonal as Seasonal, Seasons as Seasons
from jaxgrey._wrappers.trajectory import Trajectory as Trajectory
from jaxgrey._wrappers.transformed import Adjusted as Adjusted, Shifted as Shifted

if not _typing.TYPE_CHECKING:  # a type checker reads the exports from the imports
    __all__ = sorted(name for name in globals() if name[0] != "_")
    _signatures.spell_out_all(globals()[name] for name in __all__)
    _signatures.spell_out_all(vars(part)[name] for part in (core, metrics, operators) for name in part.__all__)
