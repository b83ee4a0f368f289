"""`fit`, `forecast` and `diagnose`, and the `Fit` that joins them."""

import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxgrey._model.options import with_leaves
from jaxgrey._model.protocol import Model
from jaxgrey._model.status import Reason, Status, failed
from jaxgrey._verbs.diagnostics import Diagnostics, diagnose_task
from jaxgrey._verbs.intake import as_numbers, as_track, beside, is_traced, read_future, read_future_drivers, read_panel
from jaxgrey._verbs.panel import Panel, Track, core_shape, dense, is_shared, namespace, pick
from jaxgrey._verbs.report import report, status_of
from jaxgrey._verbs.run import deliver, hyperparameter_ranks, run
from jaxgrey._verbs.summary import summarise
from jaxgrey._verbs.task import Task
from jaxgrey._verbs.tasks import fit_task, forecast_task, response_task


class Fit(eqx.Module):
    """A model fitted to one series or a batch. Index it like the batch to get the fit of some of the series.

    It keeps its data and solves again for each question, which takes no longer than reading a stored solution would.

    Attributes:
        model: the model, with any hyperparameters that `refine` found.
        params: the fitted `Params`.
        refinement: the report of `refine`, if that made the fit.
    """

    model: Model
    params: Any
    refinement: Any
    _panel: Panel
    _fitted: Track
    _reason: Any

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch; `()` for a lone series."""
        return self._panel.batch

    @property
    def x(self) -> Any:
        """The data, with a list of series padded on the right with NaN."""
        return self._as_data(dense(self._panel.x) * np.ones((), self._dtype))

    @property
    def fitted(self) -> Any:
        """The model's values, shaped like x, and NaN wherever no observation was fitted."""
        return self._as_data(dense(self._fitted))

    @property
    def residuals(self) -> Any:
        """x less the fitted values."""
        return self.x - self.fitted

    @property
    def status(self) -> Any:
        """The `Status` of each series."""
        return self._as_codes(status_of(self._reason), Status)

    @property
    def reason(self) -> Any:
        """The `Reason` behind each status."""
        return self._as_codes(self._reason, Reason)

    @property
    def _usable(self) -> Any:
        return ~failed(self._reason)

    @property
    def _dtype(self) -> np.dtype:
        return jax.tree.leaves(self._fitted)[0].dtype

    def _as_codes(self, codes: Any, kind: type[Status | Reason]) -> Any:
        codes = deliver(codes, self._panel)
        return kind(int(codes)) if isinstance(codes, np.generic) else codes

    def _as_data(self, values: Any) -> Any:
        return as_data(values, self.model, self._panel)

    def _ask(self, task: Task, panel: Panel | None = None) -> Any:
        """A task's values on the fit's data. It reports the series that fail only now."""
        values, reason, _ = run(task, self.model, panel or self._panel)
        xp, known = namespace(reason, self._reason), failed(self._reason)
        report(xp.where(known, 0, reason))
        if xp is np and not known.any():
            return values

        def erase(a: Any) -> Any:
            return (
                xp.where(xp.expand_dims(known, tuple(range(known.ndim, a.ndim))), np.nan, a)
                if a.dtype.kind == "f"
                else a
            )

        return jax.tree.map(erase, values)

    def forecast(self, horizon: int | None = None, *, future_t: Any = None, future_exog: Any = None) -> Any:
        """Future values, `(..., horizon)` or `(..., horizon, d)`. The arguments are those of `jaxgrey.forecast`."""
        panel, horizon = read_future(self.model, self._panel, horizon, future_t, future_exog)
        return self._as_data(self._ask((forecast_task, horizon), panel))

    def response(self, t: Any, *, future_exog: Any = None) -> Any:
        """The continuous solution at any times: y for a grey model, x for integral matching.

        A model with drivers is known from its first observation to its last, and a step further for each row of
        `future_exog`.
        """
        if not isinstance(t, list | tuple) and (time := as_numbers("t", t)).ndim == 0:
            values = self.response(time[None], future_exog=future_exog)
            return deliver(values[..., 0] if self.model.outputs is None else values[..., 0, :], self._panel)
        times = beside("t", dense(as_track("t", t, 1, "(m,) or (..., m)")), self.shape)
        if not is_traced(times) and not (times.size and np.isfinite(times).all()):
            raise ValueError(f"t must hold one or more finite times; got {t!r}")
        horizon = min(self.model.lags, default=0)
        if future_exog is not None:
            horizon += as_track("future_exog", future_exog, 2, "(..., h, p)").shape[-2]
        drivers = read_future_drivers(self.model, self._panel, future_exog, horizon)
        return self._as_data(
            self._ask((response_task, horizon), self._panel.replace(future_t=times, future_exog=drivers))
        )

    def summary(self) -> str:
        """The fitted equation, its errors, the statuses, and any reason not to trust the fit."""
        return summarise(self.model, self.params, self._reason, diagnose(self))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("the fit of a lone series has no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator["Fit"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> "Fit":
        key, batch = key if isinstance(key, tuple) else (key,), self.shape
        if not batch:
            raise TypeError("the fit of a lone series cannot be indexed")
        reason = namespace(self._reason, *key).asarray(self._reason)[key]

        def take(array: Any, rank: int) -> Any:
            if math.prod(batch) > 1 and is_shared(array, rank):
                return array.reshape((1,) * reason.ndim + core_shape(array, rank))
            return pick(array, batch, rank, key)

        leaves = jax.tree.leaves(self.model)
        own = {
            i: pick(leaves[i], batch, rank, key)
            for i, rank in hyperparameter_ranks(self.model).items()
            if np.ndim(leaves[i]) > rank
        }
        params, refinement = jax.tree.map(
            lambda a: pick(a, batch, a.ndim - len(batch), key), (self.params, self.refinement)
        )
        panel = self._panel.replace(**{name: take(track, 2) for name, track in self._panel.tracks.items()})
        return Fit(with_leaves(self.model, own), params, refinement, panel, take(self._fitted, 2), reason)

    def __repr__(self) -> str:
        return f"Fit({self.model.name}, shape={self.shape})"


def as_data(values: Any, model: Model, panel: Panel) -> Any:
    """Rows of values, as the kind and layout of array that x was."""
    return deliver(values[..., 0] if model.outputs is None else values, panel)


def check_fit(fit: Any) -> Fit:
    """Check that an argument is a fit."""
    if not isinstance(fit, Fit):
        raise TypeError(f"expected a Fit, from jg.fit or jg.refine; got {type(fit).__name__}")
    return fit


def fit_panel(model: Model, panel: Panel, refinement: Any = None) -> Fit:
    """Fit checked data, without reporting failures."""
    outcome = run((fit_task,), model, panel)
    panel = jax.tree.map(lambda a: a.copy() if isinstance(a, np.ndarray) else a, panel)  # the caller may change theirs
    if is_traced(outcome):
        # A caller's vmap puts an axis in front of every leaf, so each must already have all the batch axes.
        leaves, axes = jax.tree.leaves(model), len(panel.batch)
        ranks = hyperparameter_ranks(model).items()
        model = with_leaves(model, {i: jax.numpy.array(leaves[i], ndmin=axes + rank) for i, rank in ranks})
    return Fit(model, deliver(outcome.values, panel), refinement, panel, outcome.aligned, outcome.reason)


def fit(model: Model, x: Any, *, t: Any = None, exog: Any = None) -> Fit:
    """Fit a model to one series or to each series of a batch.

    Args:
        model: any model.
        x: `(..., n)`, or `(..., n, d)` if the model has `outputs=d`, or a list of series. NaN is a gap.
        t: increasing times, `(n,)` or one row a series. By default 1, 2, ... from each series' first observation.
        exog: the drivers of a model with `Inputs`, `(..., n, p)`.

    NumPy arrays and lists are computed in float64 and give NumPy arrays. JAX arrays keep their dtype and device.
    A series that fails gives NaN and a `FitWarning` in a batch, and raises `FitError` on its own.
    """
    result = fit_panel(model, read_panel(model, x, t, exog))
    report(result._reason)
    return result


def forecast(
    model: Model,
    x: Any,
    horizon: int | None = None,
    *,
    t: Any = None,
    exog: Any = None,
    future_t: Any = None,
    future_exog: Any = None,
) -> Any:
    """Fit and forecast in one pass: the fastest path. `model`, `x`, `t` and `exog` are as in `fit`.

    Args:
        horizon: how many steps past each series' last observation, a step being the median spacing of its times.
        future_t: the times to forecast instead, `(h,)` or one row a series, after the last observation.
        future_exog: the drivers at the forecast times, `(..., h, p)`.

    Returns:
        The future values only, `(..., h)` or `(..., h, d)`.
    """
    panel, horizon = read_future(model, read_panel(model, x, t, exog), horizon, future_t, future_exog)
    outcome = run((forecast_task, horizon), model, panel)
    report(outcome.reason)
    return as_data(outcome.values, model, panel)


def diagnose(fit: Fit) -> Diagnostics:
    """The usual checks of a grey model, and flags for a fit that should not be trusted, for each series."""
    outcome = run((diagnose_task,), check_fit(fit).model, fit._panel)
    return Diagnostics(fit._as_data(dense(outcome.aligned)[..., 1:, :]), **deliver(outcome.values, fit._panel))
