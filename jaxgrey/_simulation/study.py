"""The results of a Monte Carlo study."""

from typing import Generic, TypeAlias

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int8, PyTree

from jaxgrey._data.record import Storable
from jaxgrey._data.types import Numbers
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Parameters
from jaxgrey._simulation.tally import Tally

Errors: TypeAlias = Float[np.ndarray, "*shape"] | Float[np.ndarray, "*shape d"]  # in percent


class Moments(eqx.Module):
    """The mean and the standard deviation, over the replications, of the `statistic` passed to `monte_carlo`.

    Attributes:
        mean: the mean, as a pytree with the same structure and shapes as one result of the statistic.
        std: the standard deviation, in the same form.

    Examples:
        >>> study = jg.monte_carlo(jg.models.imde(1), jg.System(0.1, 20.0), np.arange(8), noise=0.5, key=0,
        ...                        statistic=lambda fit: fit.params.A)
        >>> round(float(study.statistic.mean), 2)
        0.1
    """

    mean: PyTree
    std: PyTree


class Kept(eqx.Module, Generic[Parameters]):
    """The full results of the first `keep` replications of a study, which lie along the first axis of each array.

    A replication that failed has NaN everywhere except in `x` and `status`. For a model with d outputs, the arrays of
    values and of errors have an extra last axis of length d.

    Attributes:
        x: the noisy observations, `(keep, n)`.
        params: the estimated parameters.
        fitted: the fitted values, `(keep, n)`.
        forecast: the forecasts, `(keep, horizon)`.
        mape_in: the MAPE of the fitted values against the noise-free path, `(keep,)`.
        ape_by_step: the absolute percentage error of the forecast at each step, `(keep, horizon)`.
        statistic: the value of the study's `statistic`, if it has one.
        status: the `Status` of each replication, as an integer, `(keep,)`.

    Examples:
        >>> study = jg.monte_carlo(jg.models.imde(1), jg.System(0.1, 20.0), np.arange(8), noise=0.5, key=0, keep=3)
        >>> study.kept.x.shape
        (3, 8)
    """

    x: Float[np.ndarray, "keep n"] | Float[np.ndarray, "keep n d"]
    params: Parameters
    fitted: Float[np.ndarray, "keep n"] | Float[np.ndarray, "keep n d"]
    forecast: Float[np.ndarray, "keep horizon"] | Float[np.ndarray, "keep horizon d"]
    mape_in: Float[np.ndarray, " keep"] | Float[np.ndarray, "keep d"]
    ape_by_step: Float[np.ndarray, "keep horizon"] | Float[np.ndarray, "keep horizon d"]
    statistic: PyTree
    status: Int8[np.ndarray, " keep"]


class Study(Storable, eqx.Module, Generic[Parameters]):
    """The result of `monte_carlo` for one model. Its statistics are taken over the replications that did not fail.

    Attributes:
        mean: the mean of each parameter, shaped like the parameters of one series.
        std: the standard deviation of each parameter, in the same form.
        bias: the mean of the estimates minus the true parameters, or `None` if the truth has no parameters of the
            model's kind. B and c are NaN if the model and the truth have different forcings. A grey model reads each
            value as the mean over the step before it, while a `System` gives the value at the end of that step. So its
            c has a bias of about half a step's growth, even without noise.
        mape_in: the mean MAPE of the fitted values against the noise-free path, a scalar or `(d,)`. Times at which that
            path is zero are left out.
        mape_out: the same for the forecasts.
        replications: how many replications were drawn.
        failures: how many of them gave no fit or no forecast.
        ape_by_step: the mean absolute percentage error at each step ahead, `(horizon,)` or `(horizon, d)`. It is NaN
            where the path is zero, and in a study that was stored before this field existed.
        statistic: the `Moments` of the `statistic` function, or `None` if none was given.
        kept: the first replications in full, as a `Kept`, or `None` if `keep` was not given.

    Examples:
        >>> study = jg.monte_carlo(jg.models.imde(1), jg.System(0.1, 20.0), np.arange(8), noise=0.5, key=0)
        >>> study.replications, round(float(study.mean.A), 2)
        (1000, 0.1)
    """

    mean: Parameters
    std: Parameters
    bias: Params | None
    mape_in: Errors
    mape_out: Errors
    replications: int
    failures: int
    _tally: Tally = eqx.field(repr=False)
    ape_by_step: Errors = eqx.field(default_factory=lambda: np.array(np.nan))
    statistic: Moments | None = None
    kept: Kept[Parameters] | None = None

    def quantile(self, q: Numbers) -> tuple[Errors, Errors]:
        """Return quantiles of the MAPE over the replications. They come from a histogram, and are within 1.2%.

        Args:
            q: a probability from 0 to 1, or an array of them.

        Returns:
            The quantiles of the in-sample MAPE and those of the out-of-sample MAPE. Each has the shape of q, followed
            by an axis of length d if the model has d outputs.
        """
        shares = np.asarray(q, np.float64)
        if not np.all((shares >= 0) & (shares <= 1)):
            raise ValueError(f"q must lie in [0, 1]; got {q!r}")
        inside, outside = (
            v.reshape(shares.shape + np.shape(self.mape_in))[()] for v in np.split(self._tally.quantile(shares), 2, -1)
        )
        return inside, outside
