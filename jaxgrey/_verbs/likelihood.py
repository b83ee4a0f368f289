"""The likelihood of a fit."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgrey._data.panel import Outcome, Panel
from jaxgrey._data.types import Numbers, Values, namespace
from jaxgrey._intake.arrays import check_batch
from jaxgrey._model.checks import checked_fitted
from jaxgrey._model.options import number
from jaxgrey._model.protocol import Model, Parameters
from jaxgrey._model.sources import Source
from jaxgrey._model.status import failed
from jaxgrey._verbs.result import Fit, check_fit, sigma_of


def _likelihood_of(model: Model, rows: Panel, source: Source, sigma: Float[Array, " d"] | None) -> Outcome:
    (series, *_), estimate = source.estimated(model, rows)
    fitted, reason = checked_fitted(model, estimate, series)
    sigma = sigma_of(model, rows, source).values if sigma is None else sigma
    sigma = jnp.maximum(sigma, jnp.finfo(fitted.dtype).tiny)[None]  # an exact fit is as likely as can be told
    errors = jnp.where(series.mask[:, None], series.x - fitted, 0) / sigma
    return Outcome(-series.total(errors**2 / 2 + jnp.log(sigma) + float(np.log(2 * np.pi)) / 2).sum(), reason)


def log_likelihood(fit: Fit[Parameters], sigma: Numbers | None = None) -> Float[Values, "*batch"]:
    """The log density of each series under independent normal noise about its fitted values.

    It is differentiable in the parameters, whether they are given to `fit` or edited. Gaps are skipped.

    Args:
        fit: the result of `fit` or `refine`.
        sigma: the standard deviation of the noise, which broadcasts against `fit.sigma`, and by default is that.

    Returns:
        One number for each series. It is minus infinity for a series that failed.

    Examples:
        >>> fit = jg.fit(jg.IntegralMatching(), [10.0, 11.2, 11.9, 13.4, 14.5, 16.3])
        >>> round(float(jg.log_likelihood(fit, sigma=0.2)), 1)
        2.4
    """
    shape = (*check_fit(fit).shape, *filter(None, [fit._model.outputs]))
    if sigma is not None:
        check_batch("sigma", (sigma := number("sigma", sigma, 0, above=True) * 1.0).shape, shape)
        sigma = namespace(sigma).broadcast_to(sigma, shape).reshape(*fit.shape, fit._model.outputs or 1)
    values, reason, _ = fit._map(_likelihood_of, None, sigma)
    return fit._panel.deliver(namespace(values).where(failed(reason), -np.inf, values))
