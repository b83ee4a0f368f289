"""A Fourier series fitted to the residuals of any model."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._model.checks import checked_estimate, checked_fitted
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import MAX_REGRESSORS, Estimate, Model, Parameters, Traits, check_model
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.guards import divide
from jaxgrey._numerics.lstsq import Columns, combine, least_squares
from jaxgrey._wrappers.wrapper import Altering, Layers

# The limit on the default number of harmonics. The caller may ask for more.
MOST_HARMONICS = 12


class FourierCorrection(Altering[Parameters]):
    """Correct a model by adding a Fourier series that is fitted to its residuals.

    The Fourier series is fitted by least squares to the residuals from the second point on. Its period is the time from
    the first observation to the last. The parameters are those of the inner model.

    Args:
        model: any model.
        harmonics: how many pairs of a sine and a cosine to fit. The default for n points is the published choice,
            floor((n - 1) / 2) - 1, but at most 12. That many nearly interpolate the residuals.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.FourierCorrection(jg.Grey(), harmonics=1), x, 2).round(1)
        array([25.9, 28.8])
    """

    harmonics: int | None = eqx.field(static=True)

    def __init__(self, model: Model[Parameters], harmonics: int | None = None):
        self.model = check_model(model)
        self.harmonics = None if harmonics is None else whole("harmonics", harmonics, 0, MAX_REGRESSORS // 2 - 1)

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(cyclic=True)

    def _count(self, points: Any) -> Any:
        """Return the number of harmonics to use for a series with this many observations."""
        return jnp.clip((points - 1) // 2 - 1, 0, MOST_HARMONICS) if self.harmonics is None else self.harmonics

    def _waves(self, t: Float[Array, " m"], series: Series) -> Columns:
        """Build the regressors at times t: a constant, then a cosine and a sine per harmonic, or zeros if unused."""
        angle = 2 * jnp.pi * divide(t - series.t[0], series.t[-1] - series.t[0])
        most = min((len(series.t) - 3) // 2, MOST_HARMONICS) if self.harmonics is None else self.harmonics
        used = self._count(series.count)
        waves = [jnp.where(k <= used, wave(k * angle), 0) for k in range(1, most + 1) for wave in (jnp.cos, jnp.sin)]
        return [jnp.ones_like(t), *waves]

    def _correction(self, coefficients: Array, t: Float[Array, " m"], series: Series) -> Float[Array, "m d"]:
        waves = self._waves(t, series)
        return jnp.stack(combine(coefficients[:, : len(waves)], waves), 1) * series.scale[None]

    def estimate(self, series: Series) -> Estimate:
        inner = checked_estimate(self.model, series)
        fitted, reason = checked_fitted(self.model, inner, series)
        residuals = jnp.where(series.mask[:, None], series.x - fitted, 0) / series.scale[None]
        solution = least_squares(self._waves(series.t[1:], series), list(residuals[1:].T), series.weights)
        unknowns = 2 * self._count(series.count) + 1
        reason = worst(reason, flag(series.count <= unknowns, Reason.TOO_SHORT))
        condition = jnp.maximum(inner.condition, solution.condition)
        # Pad the coefficients, so that the shape of theta does not depend on the padded length of the series.
        spare = 2 * MOST_HARMONICS + 1 - solution.coefficients.shape[1] if self.harmonics is None else 0
        theta = Layers(inner.theta, jnp.pad(solution.coefficients, ((0, 0), (0, spare))))
        return Estimate(theta, reason, inner.unknowns + unknowns, condition)

    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n d"]:
        correction = jnp.pad(self._correction(theta.own, series.t[1:], series), ((1, 0), (0, 0)))
        return self.model.fitted(theta.inner, series) + correction

    def outside(
        self, theta: PyTree, values: Float[Array, "m d"], at: Series | Future, series: Series
    ) -> Float[Array, "m d"]:
        return values + self._correction(theta.own, at.t, series)

    def equation(self, params: Parameters) -> list[str]:
        return [*self.model.equation(params), "plus a Fourier series of its residuals"]
