"""Grey forecasting models for millions of short time series, on JAX."""

from jaxgrey import frames, metrics, models
from jaxgrey._analysis.backtest import Backtest, backtest
from jaxgrey._analysis.monte_carlo import Study, monte_carlo
from jaxgrey._analysis.refine import Refinement, refine
from jaxgrey._analysis.system import System, simulate
from jaxgrey._analysis.tune import tune
from jaxgrey._analysis.uncertainty import interval, standard_errors
from jaxgrey._engine.checks import Diagnostics
from jaxgrey._engine.fit import Fit, diagnose, fit, forecast
from jaxgrey._engine.report import FitError, FitWarning
from jaxgrey._engine.transforms import cusum, inverse_cusum, to_grey, to_matching
from jaxgrey._families.auto import Auto, AutoParams
from jaxgrey._families.bernoulli import Bernoulli, Verhulst
from jaxgrey._families.combination import Blend, Combination
from jaxgrey._families.correction import FourierCorrection
from jaxgrey._families.exact_terms import Fourier, Inputs, Polynomial
from jaxgrey._families.forcing import Forcing
from jaxgrey._families.grey import Grey
from jaxgrey._families.kernel import KGM, KRNGM
from jaxgrey._families.lotka_volterra import LotkaVolterra
from jaxgrey._families.matching import IntegralMatching
from jaxgrey._families.model import Model, Params
from jaxgrey._families.quadrature_terms import Basis, Power
from jaxgrey._families.rolling import Rolling
from jaxgrey._families.status import Reason, Status
from jaxgrey._families.trajectory import Trajectory
from jaxgrey._io.plot import plot

__all__ = [
    "KGM",
    "KRNGM",
    "Auto",
    "AutoParams",
    "Backtest",
    "Basis",
    "Bernoulli",
    "Blend",
    "Combination",
    "Diagnostics",
    "Fit",
    "FitError",
    "FitWarning",
    "Forcing",
    "Fourier",
    "FourierCorrection",
    "Grey",
    "Inputs",
    "IntegralMatching",
    "LotkaVolterra",
    "Model",
    "Params",
    "Polynomial",
    "Power",
    "Reason",
    "Refinement",
    "Rolling",
    "Status",
    "Study",
    "System",
    "Trajectory",
    "Verhulst",
    "backtest",
    "cusum",
    "diagnose",
    "fit",
    "forecast",
    "frames",
    "interval",
    "inverse_cusum",
    "metrics",
    "models",
    "monte_carlo",
    "plot",
    "refine",
    "simulate",
    "standard_errors",
    "to_grey",
    "to_matching",
    "tune",
]
