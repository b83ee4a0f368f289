"""Separable least squares: nonlinear equations that become a linear regression once eta and any power are fixed."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgrey._data.series import Series
from jaxgrey._equations.nonlinear import Intervals, Nonlinear, Outer
from jaxgrey._model.options import is_choice
from jaxgrey._numerics.guards import root
from jaxgrey._numerics.lstsq import least_squares
from jaxgrey._numerics.marquardt import minimise

# The starting points of the search. Those for eta are logarithms of its ratio to the total rise of y.
_ETA_STARTS = np.log(np.geomspace(1e-4, 10, 11))
_POWER_STARTS = np.array([-1, -0.5, 0, 0.4, 0.8, 1.2, 1.6, 2, 3])


class Separable(Nonlinear):
    """The base class of `Bernoulli` and `Equation`.

    If eta or the power must be estimated, an outer search finds the values that minimise the error of the regression.
    """

    @property
    def estimates_power(self) -> bool:
        """Whether a power is searched for."""
        return False

    @property
    def searches_eta(self) -> bool:
        """Whether eta must be searched for, because it is estimated and appears inside the nonlinear terms."""
        return self.matches_sum and is_choice(self.initial, "estimated")

    @property
    def searched(self) -> int:
        return self.searches_eta + self.estimates_power

    def states(self, intervals: Intervals, outer: Outer) -> Float[Array, "n-1 d"]:
        """y in each row of the regression."""
        return intervals.point.y + outer.eta[None] if self.matches_sum else intervals.point.y

    def _outer(self, searched: Float[Array, " k"], intervals: Intervals, series: Series) -> Outer:
        """Convert the vector of searched values to an `Outer`.

        The vector holds the logarithm of each eta relative to the rise of y, and then the power. Each is present only
        if it is searched for.
        """
        eta = super().search(intervals, series).eta
        if self.searches_eta:
            eta = jnp.exp(searched[: len(eta)]) * intervals.point.y[-1]
        return Outer(eta, searched[-1] if self.estimates_power else None)

    def search(self, intervals: Intervals, series: Series) -> Outer:
        """Minimise the squared error of the regression by Levenberg-Marquardt, from the best of a grid of starts."""
        if not self.searched:
            return super().search(intervals, series)
        d = series.x.shape[1]
        etas = [[start] * d for start in _ETA_STARTS] if self.searches_eta else [[]]
        powers = [[start] for start in _POWER_STARTS] if self.estimates_power else [[]]
        starts = jnp.asarray([eta + power for eta in etas for power in powers], series.x.dtype)
        if self.searches_eta:
            guessed = jnp.broadcast_to(_logistic_eta(intervals, series), (len(powers), d))
            starts = jnp.concatenate([jnp.concatenate([guessed, starts[: len(powers), d:]], 1), starts])
        args = (self, intervals._replace(reason=np.int8(0)), series)
        losses = jax.lax.map(lambda start: jnp.sum(_equation_error(start, args) ** 2), starts)
        best = starts[jnp.argmin(jnp.where(jnp.isnan(losses), jnp.inf, losses))]
        return self._outer(minimise(_equation_error, best, args)[0], intervals, series)


def _equation_error(searched: Float[Array, " k"], args: tuple[Separable, Intervals, Series]) -> Float[Array, " m"]:
    """The weighted residuals of the least-squares regression, at the given values of eta and the power."""
    model, intervals, series = args
    each = model.regressions(intervals, model._outer(searched, intervals, series), series)
    problems = [model._problem(one, series) for one in each]
    errors = jnp.concatenate([problem.residuals(problem.least_squares()) for problem in problems], 1)
    if (discounts := model.discounts(series)) is not None:
        errors *= root(discounts)[:, None]
    return jnp.where(series.mask[1:, None], errors, 0).reshape(-1)


def _logistic_eta(intervals: Intervals, series: Series) -> Float[Array, " d"]:
    """A starting value of eta for the search, which is exact if the power is 2.

    In that case x is a quadratic function of its own integral w, and that quadratic has a root at w = -eta.
    """
    starts = []
    for w, x in zip(*jax.lax.stop_gradient((intervals.point.y.T, intervals.slopes.T)), strict=True):
        c0, c1, c2 = least_squares([jnp.ones_like(w), w, w**2], [x], series.weights).coefficients[0]
        starts.append(jnp.log(2 * c0 / (c1 + jnp.sqrt(c1**2 - 4 * c0 * c2)) / w[-1]))
    return jnp.stack(starts)
