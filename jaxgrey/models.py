"""The published grey models, by name. Each is a composition of the ordinary parts.

Extra keyword arguments go to the model's class, so `gm11(initial="last")` is `Grey(initial="last")`.
"""

from typing import Unpack

from jaxgrey._families import keywords
from jaxgrey._families.bernoulli import Bernoulli, Verhulst
from jaxgrey._families.grey import Grey
from jaxgrey._families.kernel_ridge import KGM, KRNGM
from jaxgrey._families.lotka_volterra import LotkaVolterra
from jaxgrey._families.matching import IntegralMatching
from jaxgrey._model.options import whole
from jaxgrey._model.types import Numbers
from jaxgrey._parts.exact_terms import MAX_DEGREE, Fourier, Inputs, Polynomial
from jaxgrey._parts.forcing import Forcing
from jaxgrey._parts.quadrature_terms import Power

__all__ = [
    "agm11", "dgm11", "fgm11", "fourier_gm", "gm1n", "gm11", "gm11_power", "gmc1n", "gpm", "imde", "kgm1n", "krngm",
    "lotka_volterra", "mgm", "mnbgm", "nbgm1n", "nbgm11", "ndgm11", "ngm1n", "ngm11k", "ngm11kc", "verhulst",
]  # fmt: skip


def _grey(forcing: Forcing | None, options: keywords.GreyKeywords, **published: Unpack[keywords.GreyKeywords]) -> Grey:
    return Grey(forcing, **(published | options))


def gm11(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """GM(1,1): dy/dt = A y + c."""
    return Grey(**options)


def imde(k: int = 1, **options: Unpack[keywords.MatchingKeywords]) -> IntegralMatching:
    """IMDE k: dx/dt = A x + a polynomial in t with k - 1 coefficients."""
    return IntegralMatching(Polynomial(k - 1) if whole("k", k, 1, MAX_DEGREE + 1) > 1 else None, **options)


def ngm11k(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NGM(1,1,k): dy/dt = A y + B t."""
    return _grey(Polynomial(1), options, sampling="right", intercept=False)


def ngm11kc(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NGM(1,1,k,c): dy/dt = A y + B t + c."""
    return _grey(Polynomial(1), options, sampling="right")


def gm11_power(exponent: Numbers = 2.0, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """GM(1,1,t^alpha): dy/dt = A y + B t^exponent + c."""
    return _grey(Power(exponent), options, sampling="right")


def gpm(degree: int = 2, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """GPM(1,1,N): dy/dt = A y + a polynomial in t. `sampling="exact"` is the form first published."""
    return Grey(Polynomial(degree), **options)


def fourier_gm(period: Numbers, harmonics: int = 1, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """The grey Fourier model: dy/dt = A y + sines and cosines + c."""
    return Grey(Fourier(period, harmonics), **options)


def krngm(width: Numbers | None = None, penalty: Numbers = 0.2) -> KRNGM:
    """KRNGM(1,1): dy/dt = A y + a kernel regression on t + c."""
    return KRNGM(width, penalty)


def agm11(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """AGM(1,1): GM(1,1) with trend-and-potency background weights."""
    return _grey(None, options, background="trend_potency")


def dgm11(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """DGM(1,1): y[k+1] = (1 + A) y[k] + c. For regular grids."""
    return _grey(None, options, background=1.0, response="recursion")


def ndgm11(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NDGM(1,1): y[k] = (1 + A) y[k-1] + B k + c. For regular grids."""
    return _grey(Polynomial(1), options, background=1.0, response="recursion", sampling="right")


def fgm11(order: Numbers = 0.5, **options: Unpack[keywords.GreyKeywordsButOrder]) -> Grey:
    """FGM(1,1): GM(1,1) on a fractional accumulation. For regular grids."""
    return Grey(order=order, **options)


def verhulst(**options: Unpack[keywords.NonlinearKeywords]) -> Verhulst:
    """The grey Verhulst model: dy/dt = A y + B y^2. `accumulate=False` takes the data itself as y."""
    return Verhulst(**options)


def nbgm11(power: Numbers | str = 0.5, **options: Unpack[keywords.BernoulliKeywords]) -> Bernoulli:
    """NBGM(1,1): dy/dt = A y + B y^power."""
    return Bernoulli(power, **options)


def gm1n(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """GM(1,N): dy/dt = A y + B U, with the classical approximate response."""
    return _grey(Inputs(), options, sampling="right", intercept=False, response="classical")


def gmc1n(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """GMC(1,N): dy/dt = A y + B U + c. The published responses are `response="trapezoid"` and `"midpoint"`."""
    return Grey(Inputs(), **options)


def ngm1n(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NGM(1,N), also called OGM: x[k] = A z[k] + B (U[k], k) + c, stepped as a recursion. For regular grids."""
    return _grey(Inputs() + Polynomial(1), options, sampling="right", response="recursion")


def kgm1n(width: Numbers | None = None, penalty: Numbers = 0.2, **options: Unpack[keywords.KernelKeywords]) -> KGM:
    """KGM(1,N): x[k] = A z[k] + a kernel regression on U[k] + c, stepped as a recursion. For regular grids."""
    return KGM(width, penalty, **options)


def nbgm1n(power: Numbers = 1.0, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NBGM(1,N): x[k] = A z[k] + sum_i B_i U_i[k]^power_i, stepped as a recursion. For regular grids."""
    return _grey(Inputs(power=power), options, sampling="right", intercept=False, response="recursion")


def mgm(outputs: int = 2, **options: Unpack[keywords.GreyKeywordsButOutputs]) -> Grey:
    """MGM(1,N): dy/dt = A y + c for several outputs."""
    return Grey(outputs=outputs, **options)


def mnbgm(outputs: int = 2, power: Numbers | str = 0.5, **options: Unpack[keywords.NonlinearKeywords]) -> Bernoulli:
    """The multi-output Bernoulli model: dy/dt = A y + B y^power, elementwise."""
    return Bernoulli(power, outputs=outputs, **options)


def lotka_volterra(**options: Unpack[keywords.LotkaVolterraKeywords]) -> LotkaVolterra:
    """The grey Lotka-Volterra model: dy_i/dt = a_i y_i + b_i y_1 y_2."""
    return LotkaVolterra(**options)
