"""Quantiles of Student's t distribution, and an approximation to the F distribution."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Float

# Beyond this many degrees of freedom, Student's t is practically the normal distribution.
MOST_FREEDOM = 1000


@functools.lru_cache(maxsize=64)
def half_widths(level: float) -> Float[np.ndarray, " freedom"]:
    """The half-width of the central interval of Student's t at a level in percent, by the degrees of freedom.

    The entry for none is a stand-in, since a scale that goes with it is NaN.
    """
    from scipy.special import stdtrit  # JAX depends on SciPy, which is slow to import

    return stdtrit(np.arange(MOST_FREEDOM + 1).clip(1), 0.5 + level / 200)


def f_deviate(ratio: Any, between: Any, within: Any) -> Any:
    """Convert an F statistic to a standard normal deviate, by Paulson's approximation.

    `between` and `within` are the degrees of freedom of the numerator and of the denominator.
    """
    a, b, third = 2 / (9 * between), 2 / (9 * within), ratio ** (1 / 3)
    return ((1 - b) * third - (1 - a)) / (b * third**2 + a) ** 0.5
