"""Huber's estimator, which is robust to a few outliers."""

from typing import Annotated, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxgrey._data.series import Series
from jaxgrey._data.types import Numbers, Values
from jaxgrey._model.estimator import LeastSquares, Problem, Solution
from jaxgrey._model.hyperparameters import POSITIVE, Search
from jaxgrey._model.options import number
from jaxgrey._numerics.guards import all_finite
from jaxgrey._numerics.loops import select
from jaxgrey._numerics.lstsq import columns_of
from jaxgrey._numerics.order import median

# The median absolute value of a standard normal variable.
MEDIAN_DEVIATION = 0.6745


def _deviation(errors: Float[Array, " n"], real: Bool[Array, " n"], unknowns: int) -> Float[Array, ""]:
    """A robust standard deviation, from the median absolute error.

    The smallest `unknowns - 1` errors are left out, because a fit can make about that many errors small by
    construction.
    """
    return median(jnp.abs(errors), real, 0, skip=unknowns - 1) / MEDIAN_DEVIATION


class Huber(LeastSquares):
    """Huber's robust estimator, for data with a few outliers. Pass an instance to a model as `estimator=`.

    One outlier enters every later row of an accumulated regression, so it is not enough to give its own row less
    weight. Instead, each observation is clipped to within `delta` standard deviations of the fitted values, and the
    regression is rebuilt from the clipped data and solved again. This is repeated 12 times. The standard deviation is
    estimated from the median absolute residual.

    Args:
        delta: the distance at which observations are clipped, in standard deviations. Under normal noise, the default
            is about 95% as efficient as least squares.

    Examples:
        >>> x = [10, 11, 12.1, 13.3, 44, 16.1, 17.7, 19.5, 21.4, 23.6]  # 10% a step, and one slip
        >>> jg.forecast(jg.Grey(estimator=jg.Huber()), x, 1).round().tolist()
        [26.0]
    """

    delta: Annotated[Float[Values, "*batch"], Search(0.5, 4.0, trials=6, log=True, limits=POSITIVE)]

    rounds: ClassVar[int] = 12

    def __init__(self, delta: Numbers = 1.345):
        self.delta = number("delta", delta, 0, above=True)

    def revise(self, series: Series, fitted: Float[Array, "n d"], unknowns: int) -> Float[Array, "n d"]:
        errors = series.scaled - fitted / series.scale[None]
        # The fitted values are not finite after a pole, and observations there are left as they are.
        errors = jnp.where(series.mask[:, None] & jnp.isfinite(errors), errors, 0)
        reach = self.delta * jnp.stack([_deviation(one, series.mask, unknowns) for one in columns_of(errors)])[None]
        return series.x - (errors - jnp.clip(errors, -reach, reach)) * series.scale[None]

    def improve(self, problem: Problem, last: Solution, revised: Problem) -> Solution:
        solution = revised.least_squares()
        return select(all_finite(solution.coefficients), solution, last)
