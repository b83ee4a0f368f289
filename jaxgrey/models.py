"""The published grey models, by name. Each function returns an ordinary model with the options of the published one.

Extra keyword arguments go to the model's class, so `gm11(initial="last")` is `Grey(initial="last")`.

In the equations, x is the data and y is its cumulative sum. z is the background value, which by default is the mean of
two successive values of y, and U holds the cumulative sums of the drivers. A, B and c are the estimated coefficients;
papers usually write a = -A. A model that is "for regular grids" needs evenly spaced times without gaps.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, Unpack

from jaxgrey._data.types import Numbers
from jaxgrey._equations import keywords
from jaxgrey._equations.bernoulli import Bernoulli, Verhulst
from jaxgrey._equations.composed import Options
from jaxgrey._equations.grey import Grey
from jaxgrey._equations.kernel_ridge import KGM, KRNGM
from jaxgrey._equations.line import Line
from jaxgrey._equations.lotka_volterra import LotkaVolterra
from jaxgrey._equations.matching import IntegralMatching
from jaxgrey._equations.second_order import SecondOrder
from jaxgrey._model.options import switch, whole
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import MAX_REGRESSORS, Model
from jaxgrey._parts.exact_terms import MAX_DEGREE, Fourier, Inputs, Polynomial
from jaxgrey._parts.quadrature_terms import Power
from jaxgrey._parts.seasons import Dummies
from jaxgrey._signatures import SHARED, spell_out
from jaxgrey._wrappers.grouped import Grouped
from jaxgrey._wrappers.markov import Markov
from jaxgrey._wrappers.memory import SelfMemory
from jaxgrey._wrappers.reciprocal import Reciprocal
from jaxgrey._wrappers.transformed import Conformable, Damped, Hausdorff, SeasonIndexed

_NAMES: list[str] = []

_Preset = TypeVar("_Preset", bound=Callable[..., Model])
# A discrete grey model is fitted and solved as a recursion from one y to the next.
_DISCRETE = {"background": 1.0, "response": "recursion"}


def _preset(family: Any, **published: object) -> Callable[[_Preset], _Preset]:
    """Declare a function that passes its options to a family. Those of the published model are their defaults."""

    def declare(function: Any) -> Any:
        preset = functools.wraps(function)(lambda *own, **options: function(*own, **published | options))
        spell_out(preset, SHARED | (family.__init__.__kwdefaults__ or {}) | published, family.refusals)
        _NAMES.append(function.__name__)
        return preset

    return declare


def _period(period: int) -> int:
    return whole("period", period, 2, MAX_REGRESSORS - 2)


@_preset(Grey)
def gm11(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """GM(1,1): dy/dt = A y + c.

    This is the standard grey model. Here y is the cumulative sum of the data x, so the forecasts follow an exponential
    curve.

    Args:
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.gm11(), x, 2).round(1)
        array([25.7, 28.7])
    """
    return Grey(**options)


@_preset(IntegralMatching)
def imde(k: int = 1, **options: Unpack[keywords.MatchingKeywords]) -> IntegralMatching:
    """IMDE k: dx/dt = A x + a polynomial in t with k - 1 coefficients.

    The equation is for the data x itself, and is fitted by integral matching. With k = 1 the solution is an
    exponential, and with a larger k it is an exponential plus a polynomial.

    Args:
        k: the model's number, from 1. With 1 there is no polynomial, with 2 a constant, and with 3 a straight line.
        options: other options of `IntegralMatching`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.imde(), x, 2).round(1)
        array([25.8, 28.8])
    """
    return IntegralMatching(Polynomial(k - 1) if whole("k", k, 1, MAX_DEGREE + 1) > 1 else None, **options)


@_preset(Grey, sampling="right", intercept=False)
def ngm11k(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NGM(1,1,k): dy/dt = A y + B t.

    Here y is the cumulative sum of the data x. The model suits data that rises from near zero and levels off.

    Args:
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.ngm11k(), x, 2).round(1)
        array([21.7, 22.3])
    """
    return Grey(Polynomial(1), **options)


@_preset(Grey, sampling="right")
def ngm11kc(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NGM(1,1,k,c): dy/dt = A y + B t + c.

    Here y is the cumulative sum of the data x. The model suits data that follows an exponential plus a constant.

    Args:
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.ngm11kc(), x, 2).round(1)
        array([27.2, 31. ])
    """
    return Grey(Polynomial(1), **options)


@_preset(Grey, sampling="right")
def gm11_power(exponent: Numbers = 2.0, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """GM(1,1,t^alpha): dy/dt = A y + B t^exponent + c.

    Here y is the cumulative sum of the data x. The model suits data with a power-law trend.

    Args:
        exponent: the power of t.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.gm11_power(), x, 2).round(1)
        array([25.1, 28.2])
    """
    return Grey(Power(exponent), **options)


@_preset(Grey)
def gpm(degree: int = 2, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """GPM(1,1,N): dy/dt = A y + a polynomial in t. `sampling="exact"` is the form first published.

    This is the grey polynomial model. Here y is the cumulative sum of the data x.

    Args:
        degree: the highest power of t.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.gpm(), x, 2).round(1)
        array([26. , 29.1])
    """
    return Grey(Polynomial(degree), **options)


@_preset(Grey)
def fourier_gm(period: Numbers, harmonics: int = 1, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """The grey Fourier model: dy/dt = A y + sines and cosines + c.

    Here y is the cumulative sum of the data x. The model suits data with a smooth cycle.

    Args:
        period: the length of a cycle, in the units of t.
        harmonics: how many pairs of a sine and a cosine to fit.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.fourier_gm(4), x, 2).round(1)
        array([25.2, 28.4])
    """
    return Grey(Fourier(period, harmonics), **options)


@_preset(KRNGM)
def krngm(width: Numbers | None = None, penalty: Numbers = 0.2, **options: Unpack[Options]) -> KRNGM:
    """KRNGM(1,1): dy/dt = A y + a kernel regression on t + c.

    Here y is the cumulative sum of the data x. The kernel is Gaussian. The model suits a smooth trend of unknown form.

    Args:
        width: the width of the kernel, in the units of t. By default, half of each series' time span.
        penalty: the ridge penalty.
        options: other options of `KRNGM`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.krngm(), x, 2).round(1)
        array([25.9, 29. ])
    """
    return KRNGM(width, penalty, **options)


@_preset(Grey, background="trend_potency")
def agm11(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """AGM(1,1): GM(1,1) with trend-and-potency background weights.

    This is the adaptive grey model. It computes the background weights from the data instead of using one half, and is
    meant for series of only four or five points.

    Args:
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.agm11(), x, 2).round(1)
        array([24.5, 27.2])
    """
    return Grey(**options)


@_preset(Grey, **_DISCRETE)
def dgm11(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """DGM(1,1): y[k+1] = (1 + A) y[k] + c. For regular grids.

    This is the discrete grey model. Here y is the cumulative sum of the data x. The fit is exact on a geometric series.

    Args:
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.dgm11(), x, 2).round(1)
        array([25.7, 28.8])
    """
    return Grey(**options)


@_preset(Grey, sampling="right", **_DISCRETE)
def ndgm11(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NDGM(1,1): y[k] = (1 + A) y[k-1] + B k + c. For regular grids.

    This is the non-homogeneous discrete grey model. Here y is the cumulative sum of the data x. The fit is exact on a
    geometric series plus a constant.

    Args:
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.ndgm11(), x, 2).round(1)
        array([26.2, 29.7])
    """
    return Grey(Polynomial(1), **options)


@_preset(Grey)
def fgm11(order: Numbers = 0.5, **options: Unpack[keywords.GreyKeywordsButOrder]) -> Grey:
    """FGM(1,1): GM(1,1) on a fractional accumulation. For regular grids.

    The cumulative sum is replaced by a fractional sum with binomial weights, which suits a growth rate that changes.

    Args:
        order: the order of the accumulation. An order of 1 gives the ordinary cumulative sum.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.fgm11(), x, 2).round(1)
        array([24.8, 26.8])
    """
    return Grey(order=order, **options)


@_preset(Verhulst)
def verhulst(**options: Unpack[keywords.NonlinearKeywords]) -> Verhulst:
    """The grey Verhulst model: dy/dt = A y + B y^2. `accumulate=False` takes the data itself as y.

    By default y is the cumulative sum of the data x, which suits data with a single hump. For data that follows an
    S-curve, pass `accumulate=False`.

    Args:
        options: other options of `Verhulst`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 18, 30, 46, 62, 76, 86, 92]
        >>> jg.forecast(jg.models.verhulst(accumulate=False), x, 2).round(1)
        array([95., 97.])
    """
    return Verhulst(**options)


@_preset(Bernoulli)
def nbgm11(power: Numbers | str = 0.5, **options: Unpack[keywords.BernoulliKeywords]) -> Bernoulli:
    """NBGM(1,1): dy/dt = A y + B y^power.

    This is the nonlinear grey Bernoulli model. Here y is the cumulative sum of the data x.

    Args:
        power: the power of y in the equation, or `"estimated"` to estimate it from each series.
        options: other options of `Bernoulli`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.nbgm11(), x, 2).round(1)
        array([23.3, 24.4])
    """
    return Bernoulli(power, **options)


@_preset(Grey, sampling="right", intercept=False, response="classical")
def gm1n(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """GM(1,N): dy/dt = A y + B U, with the classical approximate response.

    Here y is the cumulative sum of the data x, and U holds the cumulative sums of the drivers `exog`. This form is
    mainly for reproducing papers; `gmc1n` solves its equation exactly.

    Args:
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> u = [5, 7, 6, 9, 8, 11, 10, 12]
        >>> jg.forecast(jg.models.gm1n(), x, 2, exog=u, future_exog=[13, 12]).round(1)
        array([24.9, 23. ])
    """
    return Grey(Inputs(), **options)


@_preset(Grey)
def gmc1n(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """GMC(1,N): dy/dt = A y + B U + c. The published responses are `response="trapezoid"` and `"midpoint"`.

    Here y is the cumulative sum of the data x, and U holds the cumulative sums of the drivers `exog`. By default the
    equation is solved exactly, without either published approximation.

    Args:
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> u = [5, 7, 6, 9, 8, 11, 10, 12]
        >>> jg.forecast(jg.models.gmc1n(), x, 2, exog=u, future_exog=[13, 12]).round(1)
        array([25.6, 28.5])
    """
    return Grey(Inputs(), **options)


@_preset(Grey, sampling="right", response="recursion")
def ngm1n(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NGM(1,N), also called OGM: x[k] = A z[k] + B (U[k], k) + c, stepped as a recursion. For regular grids.

    Here z is the background value of the cumulative sum of x, and U holds the cumulative sums of the drivers `exog`.

    Args:
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> u = [5, 7, 6, 9, 8, 11, 10, 12]
        >>> jg.forecast(jg.models.ngm1n(), x, 2, exog=u, future_exog=[13, 12]).round(1)
        array([26.2, 29.3])
    """
    return Grey(Inputs() + Polynomial(1), **options)


@_preset(KGM)
def kgm1n(width: Numbers | None = None, penalty: Numbers = 0.2, **options: Unpack[keywords.KernelKeywords]) -> KGM:
    """KGM(1,N): x[k] = A z[k] + a kernel regression on U[k] + c, stepped as a recursion. For regular grids.

    Here z is the background value of the cumulative sum of x, and U holds the cumulative sums of the drivers `exog`.
    The kernel is Gaussian.

    Args:
        width: the width of the kernel, in the units of U. By default, half of the span of U in each series.
        penalty: the ridge penalty.
        options: other options of `KGM`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> u = [5, 7, 6, 9, 8, 11, 10, 12]
        >>> jg.forecast(jg.models.kgm1n(), x, 2, exog=u, future_exog=[13, 12]).round(1)
        array([25.8, 28.8])
    """
    return KGM(width, penalty, **options)


@_preset(Grey, sampling="right", intercept=False, response="recursion")
def nbgm1n(power: Numbers = 1.0, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NBGM(1,N): x[k] = A z[k] + sum_i B_i U_i[k]^power_i, stepped as a recursion. For regular grids.

    Here z is the background value of the cumulative sum of x, and U holds the cumulative sums of the drivers `exog`.

    Args:
        power: the power to which the accumulated drivers are raised: one for all, or one for each driver.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> u = [5, 7, 6, 9, 8, 11, 10, 12]
        >>> jg.forecast(jg.models.nbgm1n(), x, 2, exog=u, future_exog=[13, 12]).round(1)
        array([24.7, 23.2])
    """
    return Grey(Inputs(power=power), **options)


@_preset(Grey)
def mgm(outputs: int = 2, **options: Unpack[keywords.GreyKeywordsButOutputs]) -> Grey:
    """MGM(1,N): dy/dt = A y + c for several outputs.

    The data has the shape `(..., n, outputs)`, and y is its cumulative sum. A is a matrix, so each variable can affect
    the others.

    Args:
        outputs: the number of variables.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = np.c_[[10, 12, 13, 15, 16, 18, 21, 23], [9, 8, 9, 7, 8, 6, 7, 5]]
        >>> jg.forecast(jg.models.mgm(), x, 2).round(1)
        array([[26.2,  4.2],
               [29.8,  2.8]])
    """
    return Grey(outputs=outputs, **options)


@_preset(Bernoulli)
def mnbgm(outputs: int = 2, power: Numbers | str = 0.5, **options: Unpack[keywords.NonlinearKeywords]) -> Bernoulli:
    """The multi-output Bernoulli model: dy/dt = A y + B y^power, elementwise.

    The data has the shape `(..., n, outputs)`, and y is its cumulative sum.

    Args:
        outputs: the number of variables.
        power: the power of y in the equation, or `"estimated"` to estimate it from each series.
        options: other options of `Bernoulli`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> jg.models.mnbgm().outputs
        2
    """
    return Bernoulli(power, outputs=outputs, **options)


@_preset(LotkaVolterra)
def lotka_volterra(**options: Unpack[keywords.LotkaVolterraKeywords]) -> LotkaVolterra:
    """The grey Lotka-Volterra model: dy_i/dt = a_i y_i + b_i y_1 y_2.

    It describes two populations that compete, or of which one feeds on the other. The data has the shape `(..., n, 2)`,
    and y is its cumulative sum.

    Args:
        options: other options of `LotkaVolterra`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = np.c_[[10, 12, 13, 15, 16, 18, 21, 23], [9, 8, 9, 7, 8, 6, 7, 5]]
        >>> jg.forecast(jg.models.lotka_volterra(), x, 1).shape
        (1, 2)
    """
    return LotkaVolterra(**options)


@_preset(Grey, sampling="right", **_DISCRETE)
def dgm1n(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """DGM(1,N): y[k] = (1 + A) y[k-1] + B U[k] + c. For regular grids.

    This is the discrete grey model with drivers. Here y is the cumulative sum of the data x, and U holds the cumulative
    sums of the drivers `exog`.

    Args:
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> u = [5, 7, 6, 9, 8, 11, 10, 12]
        >>> jg.forecast(jg.models.dgm1n(), x, 2, exog=u, future_exog=[13, 12]).round(1)
        array([25.6, 28.1])
    """
    return Grey(Inputs(), **options)


@_preset(Grey, response="recursion", initial="unbiased")
def ugm11(**options: Unpack[keywords.GreyKeywords]) -> Grey:
    """The unbiased GM(1,1), which is exact on a geometric series. For regular grids.

    It estimates A and c as GM(1,1) does, and forecasts x[k] = 2c / (2 - A) ((2 + A) / (2 - A))^(k-1).

    Args:
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.ugm11(), x, 2).round(1)
        array([25.9, 28.9])
    """
    return Grey(**options)


@_preset(Grey, sampling="right", **_DISCRETE)
def dgsm11(period: int, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """DGSM(1,1): y[k] = (1 + A) y[k-1] + a constant for each season. For regular grids.

    Here y is the cumulative sum of the data x. Seasons are counted from the first observation.

    Args:
        period: the number of steps in a seasonal cycle, such as 4 or 12.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 16, 12, 19, 14, 22, 17, 26]
        >>> jg.forecast(jg.models.dgsm11(2), x, 2).round(1)
        array([21.5, 30. ])
    """
    return Grey(Dummies(_period(period)), **options)


@_preset(Grey, sampling="right", **_DISCRETE)
def dgstm11(period: int, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """DGSTM(1,1): y[k] = (1 + A) y[k-1] + B k + a constant for each season. For regular grids.

    This is `dgsm11` with a linear trend. Here y is the cumulative sum of the data x.

    Args:
        period: the number of steps in a seasonal cycle, such as 4 or 12.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 16, 12, 19, 14, 22, 17, 26]
        >>> jg.forecast(jg.models.dgstm11(2), x, 2).round(1)
        array([21.5, 30.1])
    """
    return Grey(Polynomial(1) + Dummies(_period(period)), **options)


@_preset(Grey)
def sgm11(period: int, **options: Unpack[keywords.GreyKeywords]) -> Model[Params]:
    """SGM(1,1): GM(1,1) on x over its seasonal index.

    A season's index is the mean of x in that season divided by the mean of all x. The data is divided by the index
    before fitting, and the forecasts are multiplied by it.

    Args:
        period: the number of steps in a seasonal cycle, such as 4 or 12.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 16, 12, 19, 14, 22, 17, 26]
        >>> jg.forecast(jg.models.sgm11(2), x, 2).round(1)
        array([18.7, 31.7])
    """
    return SeasonIndexed(Grey(**options), _period(period))


@_preset(Grey)
def dggm11(period: int, **options: Unpack[keywords.GreyKeywords]) -> Model[Params]:
    """DGGM(1,1): GM(1,1) on each season's own series. For regular grids.

    The data is split into one series for each season, each is fitted separately, and the forecasts are interleaved. The
    parameters have an extra axis for the seasons.

    Args:
        period: the number of steps in a seasonal cycle, such as 4 or 12.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 16, 12, 19, 14, 22, 17, 26]
        >>> jg.forecast(jg.models.dggm11(2), x, 2).round(1)
        array([20.1, 30.3])
    """
    return Grouped(Grey(**options), _period(period))


@_preset(Grey)
def cfgm11(order: Numbers = 0.5, **options: Unpack[keywords.GreyKeywordsButOrder]) -> Model[Params]:
    """CFGM(1,1): GM(1,1) on a conformable fractional sum. For regular grids.

    The accumulation sums k^(order - m) x[k], and does so m = ceil(order) times.

    Args:
        order: the order of the accumulation. An order of 1 gives the ordinary cumulative sum.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.cfgm11(), x, 2).round(1)
        array([23. , 24.2])
    """
    return Conformable(Grey(**options), order)


@_preset(Grey)
def fhgm11(order: Numbers = 0.5, **options: Unpack[keywords.GreyKeywordsButOrder]) -> Model[Params]:
    """FHGM(1,1): GM(1,1) on a Hausdorff fractional sum.

    The accumulation is the cumulative sum of (k^order - (k - 1)^order) x[k].

    Args:
        order: the order of the accumulation. An order of 1 gives the ordinary cumulative sum.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.fhgm11(), x, 2).round(1)
        array([22.1, 22.8])
    """
    return Hausdorff(Grey(**options), order)


@_preset(Grey)
def dagm11(damping: Numbers = 0.9, **options: Unpack[keywords.GreyKeywords]) -> Model[Params]:
    """DAGM(1,1): GM(1,1) on a damped sum, whose weights are damping^(1 - k).

    Args:
        damping: the damping factor, above 0 and at most 1. A factor of 1 gives the ordinary cumulative sum.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.dagm11(), x, 2).round(1)
        array([25.5, 28.5])
    """
    return Damped(Grey(**options), damping)


@_preset(Grey)
def nipgm11(weight: Numbers = 0.9, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NIPGM(1,1): GM(1,1) on y[k] = weight y[k-1] + x[k]. For regular grids.

    NIP stands for new information priority: with a weight below one, older values count for less in the sum y.

    Args:
        weight: the factor by which the earlier sum is multiplied at each step.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.nipgm11(), x, 2).round(1)
        array([25. , 27.4])
    """
    return Grey(weight=weight, **options)


@_preset(Grey, **_DISCRETE)
def nipdgm11(weight: Numbers = 0.9, **options: Unpack[keywords.GreyKeywords]) -> Grey:
    """NIPDGM(1,1): DGM(1,1) on y[k] = weight y[k-1] + x[k]. For regular grids.

    This is the discrete form of `nipgm11`. With a weight below one, older values count for less in the sum y.

    Args:
        weight: the factor by which the earlier sum is multiplied at each step.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.nipdgm11(), x, 2).round(1)
        array([25. , 27.4])
    """
    return Grey(weight=weight, **options)


@_preset(Bernoulli)
def fangbm11(
    order: Numbers = 0.5, power: Numbers | str = 0.5, **options: Unpack[keywords.BernoulliKeywordsButOrder]
) -> Bernoulli:
    """FANGBM(1,1): NBGM(1,1) on a fractional accumulation. For regular grids.

    The equation is dy/dt = A y + B y^power, where y is a fractional sum of the data with binomial weights.

    Args:
        order: the order of the accumulation. An order of 1 gives the ordinary cumulative sum.
        power: the power of y in the equation, or `"estimated"` to estimate it from each series.
        options: other options of `Bernoulli`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.fangbm11(), x, 2).round(1)
        array([24.1, 25.5])
    """
    return Bernoulli(power, order=order, **options)


@_preset(Grey)
def discrete_verhulst(accumulate: bool = True) -> Model[Params]:
    """The discrete Verhulst model: 1 / y[k] = (1 + A) / y[k-1] + c. For regular grids.

    By default y is the cumulative sum of the data x. The fit is exact if y is a logistic curve.

    Args:
        accumulate: whether y is the cumulative sum of the data. If false, y is the data itself.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 18, 30, 46, 62, 76, 86, 92]
        >>> jg.forecast(jg.models.discrete_verhulst(accumulate=False), x, 2).round(1)
        array([94.9, 96.7])
    """
    return Reciprocal(dgm11(accumulate=False), switch("accumulate", accumulate))


@_preset(Verhulst)
def ggvm11(**options: Unpack[keywords.NonlinearKeywords]) -> Verhulst:
    """The generalised Verhulst model: dy/dt = A y + B y^2 + c.

    Here y is the cumulative sum of the data x. The constant c suits a hump that is already under way when the data
    starts.

    Args:
        options: other options of `Verhulst`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.ggvm11(), x, 2).round(1)
        array([26.3, 30.1])
    """
    return Verhulst(intercept=True, **options)


@_preset(SecondOrder)
def gm21(**options: Unpack[Options]) -> Model[Params]:
    """GM(2,1): y'' = A y' + B y + c, through the first and the last y. For regular grids.

    This is the second-order grey model. Here y is the cumulative sum of the data x, and the solution passes through its
    first and last values. Forecasts can turn sharply.

    Args:
        options: the options that all families share, such as `background` and `estimator`. `Grey` describes them.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.gm21(), x, 2).round(1)
        array([25.6, 27.7])
    """
    return SecondOrder(level=True, both_ends=True, **options)


@_preset(SecondOrder)
def dgm21(**options: Unpack[Options]) -> Model[Params]:
    """DGM(2,1): y'' = A y' + c, from y = y' = x[1]. For regular grids.

    Here y is the cumulative sum of the data x. At the first time, both y and its slope equal the first observation.

    Args:
        options: the options that all families share, such as `estimator` and `discount`. `Grey` describes them.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.dgm21(), x, 2).round(1)
        array([23.3, 25.8])
    """
    return SecondOrder(level=False, both_ends=False, **options)


@_preset(Grey)
def grey_markov(
    edges: Sequence[float] = (-0.05, -0.02, 0.02, 0.05), **options: Unpack[keywords.GreyKeywords]
) -> Model[Params]:
    """Grey Markov: GM(1,1), corrected by a chain of its relative errors between some edges. For regular grids.

    The relative errors (x - fitted) / x are sorted into states, and a Markov chain is fitted to the sequence of states.
    Each value of GM(1,1) is divided by one minus the midpoint of the most likely state.

    Args:
        edges: the increasing relative errors at which one state of the chain ends and the next begins.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.grey_markov(), x, 2).round(1)
        array([26.6, 28.7])
    """
    return Markov(Grey(**options), edges)


@_preset(Grey)
def smgm11(memory: int = 1, **options: Unpack[keywords.GreyKeywords]) -> Model[Params]:
    """The self-memory GM(1,1), in Fan and Zhang's form. For regular grids.

    The cumulative sum y is regressed on its last `memory` + 1 values and on the dy/dt of GM(1,1) at those times. A
    series needs at least 2 `memory` + 4 points.

    Args:
        memory: how many earlier steps the model remembers.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.models.smgm11(), x, 2).round(1)
        array([25.8, 28.9])
    """
    return SelfMemory(Grey(**options), memory)


@_preset(Grey)
def smgm(outputs: int = 2, memory: int = 1, **options: Unpack[keywords.GreyKeywordsButOutputs]) -> Model[Params]:
    """SMGM(1,m): MGM(1,N) with a self-memory for each output. For regular grids.

    This applies the method of `smgm11` to each output of `mgm`. The data has the shape `(..., n, outputs)`.

    Args:
        outputs: the number of variables.
        memory: how many earlier steps the model remembers.
        options: other options of `Grey`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> x = np.c_[[10, 12, 13, 15, 16, 18, 21, 23], [9, 8, 9, 7, 8, 6, 7, 5]]
        >>> jg.forecast(jg.models.smgm(), x, 2).round(1)
        array([[26.7,  5.8],
               [30.2,  3.2]])
    """
    return SelfMemory(mgm(outputs, **options), memory)


@_preset(Bernoulli)
def smnbgm(
    outputs: int = 2, power: Numbers | str = 0.5, memory: int = 1, **options: Unpack[keywords.NonlinearKeywords]
) -> Model[Params]:
    """The multi-output Bernoulli model with a self-memory for each output. For regular grids.

    This applies the method of `smgm11` to each output of `mnbgm`. The data has the shape `(..., n, outputs)`.

    Args:
        outputs: the number of variables.
        power: the power of y in the equation, or `"estimated"` to estimate it from each series.
        memory: how many earlier steps the model remembers.
        options: other options of `Bernoulli`.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> jg.models.smnbgm().outputs
        2
    """
    return SelfMemory(mnbgm(outputs, power, **options), memory)


def naive() -> Model[Params]:
    """A benchmark: the last value, repeated.

    Each fitted value is the observation before it.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> jg.forecast(jg.models.naive(), [10, 13, 13, 16], 2).round(1)
        array([16., 16.])
    """
    return Line("naive")


def drift() -> Model[Params]:
    """A benchmark: the line through the first and the last value.

    Each fitted value is one step of that line from the observation before it.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> jg.forecast(jg.models.drift(), [10, 13, 13, 16], 2).round(1)
        array([18., 20.])
    """
    return Line("drift")


def linear_trend() -> Model[Params]:
    """A benchmark: the straight line of least squares.

    As with `naive` and `drift`, `params.B` holds the slope.

    Returns:
        The model, ready for `fit` or `forecast`.

    Examples:
        >>> jg.forecast(jg.models.linear_trend(), [10, 13, 13, 16], 2).round(1)
        array([17.5, 19.3])
    """
    return Line("linear_trend")


__all__ = sorted([*_NAMES, "drift", "linear_trend", "naive"])
