"""Nonlinear equations that are one regression, once their initial value and any power are known."""

import abc
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgrey._families.nonlinear import Intervals, Nonlinear, Theta, regress
from jaxgrey._model.family import Regression, regression_estimate
from jaxgrey._model.options import is_choice
from jaxgrey._model.protocol import Estimate
from jaxgrey._model.series import Series
from jaxgrey._model.status import Reason, flag
from jaxgrey._numerics.guards import all_finite
from jaxgrey._numerics.lstsq import least_squares
from jaxgrey._numerics.marquardt import minimise

# Where the search for an estimated eta (as a share of y's rise, in logarithms) and power may start.
_ETA_STARTS = np.log(np.geomspace(1e-4, 10, 11))
_POWER_STARTS = np.array([-1, -0.5, 0, 0.4, 0.8, 1.2, 1.6, 2, 3])

Regressions = Regression | list[Regression]  # one for all outputs, or one for each


class Separable(Nonlinear):
    """The base of `Bernoulli` and `Equation`. What is not known is searched for, to minimise the regression's error."""

    @abc.abstractmethod
    def regression(self, y: Float[Array, "n-1 d"], intervals: Intervals, outer: Theta, series: Series) -> Regressions:
        """The regression of the slopes on functions of y. `outer` has eta and any estimated power."""

    @abc.abstractmethod
    def completed(self, outer: Theta, coefficients: Float[Array, "d k"], series: Series) -> Theta:
        """With the regression's coefficients."""

    @property
    def estimates_power(self) -> bool:
        """Whether a power is searched for."""
        return False

    @property
    def _searched(self) -> int:
        return is_choice(self.initial, "estimated") + self.estimates_power

    def design(self, series: Series) -> Regressions | Intervals:
        """The regression. If it depends on a value yet to be estimated, the rows to make it from."""
        intervals = self.intervals(series)
        return intervals if self._searched else self._at(None, intervals, series)[1]

    def _outer(self, searched: Any, intervals: Intervals | None, series: Series) -> Theta:
        """Eta and the power, given the searched values: log eta, then the power, where estimated."""
        eta = self.given_eta(series)
        if intervals is not None and is_choice(self.initial, "estimated"):
            eta = jnp.exp(searched[: len(eta)]) * intervals.state[-1]
        return Theta(eta, eta, eta, searched[-1] if self.estimates_power else None)

    def _at(self, searched: Any, intervals: Intervals, series: Series) -> tuple[Theta, Regressions]:
        outer = self._outer(searched, intervals, series)
        y = intervals.state + outer.eta[None] if self.method == "matching" else intervals.state
        return outer, self.regression(y, intervals, outer, series)

    def solve(self, design: Regressions | Intervals, series: Series) -> Estimate:
        if isinstance(design, Intervals):
            outer, design = self._at(self._search(design, series), design, series)
        else:
            outer = self._outer(None, None, series)
        solution, residuals = regress(design, series)
        theta = self.completed(outer, solution.coefficients, series)
        defined = all_finite((residuals, self.rate(theta, self.units(series), series.t[0], theta.eta)))
        reasons = (design if isinstance(design, Regression) else design[0]).reason, flag(~defined, Reason.OUT_OF_DOMAIN)
        return regression_estimate(theta, solution, series, *reasons, extra=self._searched)

    def _search(self, intervals: Intervals, series: Series) -> Float[Array, " k"]:
        """The searched values that minimise the regression's error, from the best of a grid of starts."""
        d = series.x.shape[1]
        etas = [[start] * d for start in _ETA_STARTS] if is_choice(self.initial, "estimated") else [[]]
        powers = [[start] for start in _POWER_STARTS] if self.estimates_power else [[]]
        starts = jnp.asarray([eta + power for eta in etas for power in powers], series.x.dtype)
        if is_choice(self.initial, "estimated"):
            guessed = jnp.broadcast_to(_logistic_eta(intervals, series), (len(powers), d))
            starts = jnp.concatenate([jnp.concatenate([guessed, starts[: len(powers), d:]], 1), starts])
        args = (self, intervals._replace(reason=np.int8(0)), series)
        losses = jax.lax.map(lambda start: jnp.sum(_equation_error(start, args) ** 2), starts)
        return minimise(_equation_error, starts[jnp.argmin(jnp.where(jnp.isnan(losses), jnp.inf, losses))], args)[0]


def _equation_error(searched: Float[Array, " k"], args: tuple[Separable, Intervals, Series]) -> Float[Array, " m"]:
    model, intervals, series = args
    return regress(model._at(searched, intervals, series)[1], series)[1]


def _logistic_eta(intervals: Intervals, series: Series) -> Float[Array, " d"]:
    """A start for the search, exact for a power of 2: then x is a parabola in its own integral, zero at -eta."""
    starts = []
    for w, x in zip(*jax.lax.stop_gradient((intervals.state.T, intervals.slopes.T)), strict=True):
        c0, c1, c2 = least_squares([jnp.ones_like(w), w, w**2], [x], series.weights).coefficients[0]
        starts.append(jnp.log(2 * c0 / (c1 + jnp.sqrt(c1**2 - 4 * c0 * c2)) / w[-1]))
    return jnp.stack(starts)
