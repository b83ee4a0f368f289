"""The results of a Monte Carlo study."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeAlias

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Int8, PyTree

from jaxgrey._data.record import Storable
from jaxgrey._data.types import Numbers
from jaxgrey._extras import require
from jaxgrey._model.protocol import Parameters
from jaxgrey._simulation.tally import Tally

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CASE = ("model", "t", "noise")
COLUMNS = ("truth", "bias", "std", "rmse", "coverage", "bias_se", "rmse_se", "coverage_se")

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
    bias: Parameters | None
    mape_in: Errors
    mape_out: Errors
    replications: int
    failures: int
    _tally: Tally = eqx.field(repr=False)
    ape_by_step: Errors = eqx.field(default_factory=lambda: np.array(np.nan))
    statistic: Moments | None = None
    kept: Kept[Parameters] | None = None
    _columns: Float[np.ndarray, "columns estimands"] | None = eqx.field(default=None, repr=False)
    _labels: tuple[Any, ...] = eqx.field(default=(), static=True, repr=False)  # of the case, then the estimands

    def table(self) -> dict[str, Sequence[object]]:
        """Return the columns of a table with a row for each parameter and each step ahead, as `Studies.table` does."""
        if self._columns is None:
            raise ValueError("this study was stored by a release that kept no table; run it again")
        *case, estimands = self._labels
        labels = {name: [one] * len(estimands) for name, one in zip(CASE, case, strict=True)}
        numbers = dict(zip(COLUMNS, self._columns.tolist(), strict=True))
        return labels | {"estimand": list(estimands)} | numbers | {"failures": [self.failures] * len(estimands)}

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


class Studies(dict[Any, Study[Parameters]]):
    """The result of `monte_carlo` for dicts of models, times or noise levels: a dict with a `Study` for each case.

    A key holds the case's labels in that order. With one dict among the arguments, it is that label alone.

    Examples:
        >>> models, times = {"matching": jg.IntegralMatching()}, {8: range(8)}
        >>> studies = jg.monte_carlo(models, jg.System(0.1, 20.0), times, noise={"low": 0.1, "high": 1}, key=0)
        >>> list(studies), studies.table()["estimand"][:3]
        ([('matching', 8, 'low'), ('matching', 8, 'high')], ['A', 'eta', 'step 1'])
    """

    def table(self) -> dict[str, Sequence[object]]:
        """Return the columns of a table with a row for each case and estimand. Pass it to `pandas.DataFrame`.

        Returns:
            `model`, `t` and `noise` are the labels, or else the model's name, the number of times and the mean noise.
            `estimand` is a parameter or a step ahead, and `truth` its value without noise. Then come `bias`, `std`,
            `rmse`, `coverage` in percent, the Monte Carlo standard errors `bias_se`, `rmse_se` and `coverage_se`, and
            the number of `failures`, which are left out of the others. What is not known is NaN.
        """
        tables = [study.table() for study in self.values()]
        return {name: [cell for table in tables for cell in table[name]] for name in tables[0]}

    def plot(self, estimand: str = "A") -> "list[Axes]":
        """Plot one estimand's bias, RMSE and any coverage against the noise, or else the times.

        There is a line for each of the other cases, with bars of two Monte Carlo standard errors. Returns the Axes.
        """
        table: dict[str, Any] = self.table()
        if not (rows := [i for i, name in enumerate(table["estimand"]) if name == estimand]):
            raise ValueError(f"estimand must be one of {list(dict.fromkeys(table['estimand']))}; got {estimand!r}")
        *others, across = [name for name in CASE if len(set(table[name])) > 1] or CASE[:1]
        labels = [", ".join(f"{name} {table[name][i]}".removeprefix("model ") for name in others) for i in rows]
        shown = ["bias", "rmse", "coverage"][: 2 + np.isfinite(table["coverage"]).any()]
        axes = require("matplotlib.pyplot", "plot").subplots(1, len(shown), figsize=(11, 3.4), layout="constrained")[1]
        for ax, measure in zip(axes, shown, strict=True):
            for k, label in enumerate(dict.fromkeys(labels)):
                own = [i for i, other in zip(rows, labels, strict=True) if other == label]
                x, y, error = ([table[name][i] for i in own] for name in (across, measure, f"{measure}_se"))
                ax.errorbar(x, y, 2 * np.array(error), marker="osx+^vD"[k % 7], fillstyle="none", label=label or None)
            ax.set(xlabel=across, ylabel=f"{measure} of {estimand}")
        if others:
            axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
        return list(axes)


jax.tree_util.register_pytree_node(
    Studies,
    lambda studies: (studies.values(), tuple(studies)),
    lambda keys, each: Studies(zip(keys, each, strict=True)),
)
