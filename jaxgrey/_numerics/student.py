"""Student's t and Fisher's F. Importing `scipy.special` for them would add 0.3 s to a run of the command."""

import functools
import math
from typing import Any

import numpy as np
from jaxtyping import Float

MOST_FREEDOM = 1000  # Student's t is as good as normal from here on


@functools.lru_cache(maxsize=64)
def half_widths(coverage: float) -> Float[np.ndarray, " freedom"]:
    """Half the width of the central interval, indexed by degrees of freedom up to `MOST_FREEDOM`; NaN for none."""
    # With t = sqrt(v) tan(a), the density of a is cos(a)^(v - 1). Its integral is concave, so Newton's method is safe.
    v = np.arange(1, MOST_FREEDOM + 1)
    whole = np.array([math.exp(math.lgamma(k / 2) - math.lgamma((k + 1) / 2)) for k in v]) * math.sqrt(math.pi) / 2
    (nodes, weights), angle = np.polynomial.legendre.leggauss(24), np.zeros(len(v))
    for _ in range(100):
        area = np.cos(angle[:, None] * (nodes + 1) / 2) ** (v[:, None] - 1) @ weights * angle / 2
        step = (coverage * whole - area) / np.cos(angle) ** (v - 1)
        angle += step
        if np.abs(step).max() < 1e-9:
            break
    return np.r_[np.nan, np.sqrt(v) * np.tan(angle)]


def f_deviate(ratio: Any, between: Any, within: Any) -> Any:
    """The normal deviate of an F statistic with these degrees of freedom, by Paulson's approximation."""
    a, b, third = 2 / (9 * between), 2 / (9 * within), ratio ** (1 / 3)
    return ((1 - b) * third - (1 - a)) / (b * third**2 + a) ** 0.5
