"""Writes the time response of one series as a formula.

The parameters give the rates of its exponentials. Their amplitudes are then solved for from the fit's own values, and
a formula is given only if it reproduces those. So one rule serves every response, accumulation and initial condition.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxgrey._equations.bernoulli import Bernoulli
from jaxgrey._equations.linear import Linear
from jaxgrey._equations.second_order import SecondOrder
from jaxgrey._model import text
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Model
from jaxgrey._parts.exact_terms import Fourier
from jaxgrey._wrappers.wrapper import innermost

PRECISION = 1e-5  # with which the printed numbers give the values, relative to the largest


# A variable's name, some times, and its values there.
Curve = tuple[str, Float[np.ndarray, " m"], Float[np.ndarray, "m d"]]


def _rates(model: Any, params: Any, step: float) -> list[complex]:
    """The rates of the exponentials in a solution. A complex one stands for its conjugate too."""
    rates = np.linalg.eigvals(np.atleast_2d(params.A)) + 0j
    if isinstance(model, SecondOrder):
        rates = np.roots([1, -params.A, -params.B.sum()]) + 0j
    elif isinstance(model, Bernoulli):
        rates = rates * (1 - params.power)
    elif getattr(model, "response", None) == "recursion":
        weight = np.mean(model.background) if isinstance(model.background, np.ndarray | jax.Array) else 0.5
        rates = np.log((1 + weight * rates * step) / (1 - (1 - weight) * rates * step) + 0j) / step
    waves = [term for term in (model.terms if isinstance(model, Linear) else ()) if isinstance(term, Fourier)]
    return [*rates[rates.imag >= 0], *(2j * np.pi * k / float(one.period) for one in waves for k in one._orders)]


def _degree(model: Model) -> float:
    """The highest power of t in a model's forcing, or NaN if that is anything but whole powers and waves."""
    terms = model.terms if isinstance(model, Linear) else ()
    powers = [
        float(getattr(one, "degree", getattr(one, "exponent", np.nan))) for one in terms if not isinstance(one, Fourier)
    ]
    return max(powers, default=0) if all(one >= 0 and one % 1 == 0 for one in powers) else np.nan


def _terms(rates: Sequence[complex], degree: int, s: np.ndarray, since: str, digits: int) -> Iterator[tuple[str, Any]]:
    """Each exponential, wave and power as text that follows its amplitude, and as values at the times s."""
    for rate in rates:
        real, imag = (float(f"{part:.{digits}g}") for part in (rate.real, rate.imag))
        growth = f" * exp({real!r} * {since})" * bool(real)
        for wave in ("sin", "cos") if imag else ("cos",) * bool(real):
            yield growth + f" * {wave}({imag!r} * {since})" * bool(imag), np.exp(real * s) * getattr(np, wave)(imag * s)
    yield from ((f" * {since}" * (k > 0) + f"**{k}" * (k > 1), s**k) for k in range(degree, -1, -1))


def _closed(rates: Sequence[complex], most: int, t: np.ndarray, values: np.ndarray, start: float, noise: float) -> str:
    """The sum of the fewest terms that gives these values, in the fewest digits, or an empty text if none does."""
    since, size = f"(t - {start:.15g})".replace("- -", "+ ") if start else "t", np.abs(values).max()
    most += sum(still := [abs(rate) * np.ptp(t) <= noise for rate in rates])  # such an exponential is one more power
    rates = [rate for rate, none in zip(rates, still, strict=True) if not none]
    for degree in range(most + 1):
        basis = np.array([column for _, column in _terms(rates, degree, t - start, since, 17)]).T
        if not np.isfinite(units := np.abs(basis).max(0)).all() or len(t) <= len(units):
            break
        amplitudes = np.linalg.lstsq(basis / units, values)[0]
        amplitudes = np.where(np.abs(amplitudes) > noise * size, amplitudes / units, 0)
        for digits in range(6, 18) if np.abs(basis @ amplitudes - values).max() <= 10 * noise * size else ():
            shown, columns = zip(*_terms(rates, degree, t - start, since, digits), strict=True)
            numbers = [float(f"{one:.{digits}g}") for one in amplitudes]
            if np.abs(np.dot(numbers, columns) - values).max() <= max(PRECISION, 20 * noise) * size:
                each = [f"{number!r}{rest}" for number, rest in zip(numbers, shown, strict=True) if number]
                return " + ".join(each or ["0"]).replace("+ -", "- ")
    return ""


def formula(model: Model, params: Any, curves: Sequence[Curve], start: float, step: float) -> list[str]:
    """A line for each output of each curve that has a closed form."""
    own, lines = jax.tree.leaves(params, lambda part: isinstance(part, Params))[0], list[str]()
    for name, t, values in curves if isinstance(own, Params) and _degree(inner := innermost(model)) >= 0 else ():
        noise = float(np.finfo(values.dtype).eps) ** 0.7
        power = 1 - float(own.power) if isinstance(inner, Bernoulli) else 1.0
        with np.errstate(all="ignore"):
            rates, values, known = _rates(inner, own, step), values.astype(float) ** power, np.isfinite(values).all(1)
            found = [_closed(rates, int(_degree(inner)), t[known], one, start, noise) for one in values[known].T]
        if all(found):
            found = found if power == 1 else [f"({one})**{1 / power:.10g}" for one in found]
            lines += map("{}(t) = {}".format, text.variables(name, model.outputs), found)
    return lines
