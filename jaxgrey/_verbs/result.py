"""The `Fit` class, which stores the solution for a batch so that later questions need not fit the model again."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, Generic

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int8

from jaxgrey._data.panel import Outcome, Panel, Ragged, Track, core_shape, dense, is_shared, pick
from jaxgrey._data.record import Record, Storable, static
from jaxgrey._data.times import split_times
from jaxgrey._data.types import Data, Index, Values, is_traced, namespace
from jaxgrey._intake.arrays import as_numbers, as_track, beside
from jaxgrey._intake.call import precision, widened
from jaxgrey._intake.drivers import as_future_rows, read_future_drivers, scenario_shape
from jaxgrey._intake.labels import check_same_axis
from jaxgrey._intake.params import read_edit
from jaxgrey._model.checks import ahead, checked_fitted
from jaxgrey._model.observe import look_ahead, since
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import MAX_HORIZON, Estimate, Model, Parameters, members
from jaxgrey._model.refinement import Chosen, Refinement
from jaxgrey._model.report import FitError, report, status_of
from jaxgrey._model.sources import FROM_DATA, Edited, Source, Stored
from jaxgrey._model.status import Reason, Status, failed, flag, worst
from jaxgrey._model.uncertainty import Refit, observation_noise
from jaxgrey._numerics.guards import all_finite, root
from jaxgrey._runtime.panels import over_series
from jaxgrey._runtime.workers import copied
from jaxgrey._verbs.ahead import forecast_of, read_future
from jaxgrey._verbs.diagnostics import LOOK_AHEAD, Diagnostics, diagnostics_of
from jaxgrey._verbs.formula import Curve, formula
from jaxgrey._verbs.pooling import with_pool
from jaxgrey._verbs.summary import summarise

FORMULA_STEPS = 12  # of the forecast, which a formula must reproduce beside the fitted values


def _fit_of(model: Model, rows: Panel, source: Source) -> Outcome:
    """What a `Fit` stores of one series: the estimate, the parameters in the caller's units, and any refinement."""
    (series, *_), estimate = source.estimated(model, rows)
    stored = estimate.theta, jnp.asarray(estimate.unknowns, jnp.int16), estimate.condition
    params, refinement = model.params(estimate.theta, series), model._refinement(estimate.theta, series)
    return Outcome((stored, params, refinement), checked_fitted(model, estimate, series)[1])


def fitted_of(model: Model, rows: Panel, source: Source) -> Outcome:
    """The model's value for each row of one series that was fitted."""
    observed, estimate = source.estimated(model, rows)
    fitted, reason = checked_fitted(model, estimate, observed.series)
    return Outcome((), reason, observed.on_raw_rows(fitted))


def sigma_of(model: Model, rows: Panel, source: Source) -> Outcome:
    """The standard deviation of one series' noise, or NaN if no degree of freedom is left."""
    (series, *_), estimate = source.estimated(model, rows)
    noise, freedom = observation_noise(model, Refit.of(model, estimate, series, source.chosen).estimate, series)
    return Outcome(jnp.where(freedom > 0, root(jnp.diagonal(noise)) * series.scale, jnp.nan), estimate.reason)


def _curve_of(model: Model, rows: Panel, source: Source) -> Outcome:
    """One series' observed and next times, its values there, its step, and whether those values have no bounds."""
    (series, *_), estimate = source.estimated(model, rows)
    theta, future = estimate.theta, series.ahead(series.count, FORMULA_STEPS)
    values = jnp.concatenate([model.fitted(theta, series), ahead(model, theta, series, future)])
    t, free = series.caller_time(jnp.concatenate([series.t, future.t])), model._bounds(theta, series, future) is None
    return Outcome((t, values, series.step, jnp.asarray(free)), estimate.reason)


def _response_of(model: Model, rows: Panel, source: Source, horizon: int) -> Outcome:
    """The continuous solution at the times in `future_t`, with drivers that are known for `horizon` steps ahead."""
    assert rows.future_t is not None
    observed, estimate = source.estimated(model, rows)
    series, t = observed.series, since(observed.series.epoch, rows.future_t)
    future, reason = None, estimate.reason
    if horizon:
        future, reason = look_ahead(rows.replace(future_t=None), observed, horizon, model.traits)
    values = model.solution(estimate.theta, series, future, t)
    if model.traits.lags:
        reason = worst(reason, flag(jnp.any((t < series.t[0]) | (t > (future or series).t[-1])), Reason.MISSING_DRIVER))
    return Outcome(values, worst(reason, estimate.reason, flag(~all_finite(values), model.traits.breakdown)))


class Fit(Storable, Record, Generic[Parameters]):
    """A model fitted to one series or a batch. Index it like the batch to get the fit of some of the series.

    It is a pytree of read-only arrays, and holds its own copy of the data. An edit of `params` by `equinox.tree_at`
    takes effect in every answer, or is refused if the parameters do not determine the model. `model` cannot be edited.

    Attributes:
        params: the fitted `Params`, or the model's own class of parameters.
        refinement: what `refine` or a `Refined` model chose, if anything.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> fit = jg.fit(jg.Grey(), [x, x[:5]])
        >>> fit.shape, fit[0].status.name, fit.forecast(2).shape
        ((2,), 'OK', (2, 2))
    """

    params: Parameters
    refinement: Refinement | None
    # Every leaf has all the batch's axes in front, if only of size one, so that a caller's vmap can add to them.
    _solved: Parameters  # the parameters before any edit
    _estimate: Estimate  # the solution, in working units
    _model: Model[Parameters]
    _data: dict[str, Track]
    _ranks: tuple[int, ...] = static()  # the axes that each leaf of the model has for one series
    _given: bool = static()  # the parameters were not estimated

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch; `()` for a lone series."""
        return tuple(self._data["x"].shape[:-2])

    @property
    def model(self) -> Model[Parameters]:
        """The model, with any hyperparameters that `refine` found."""
        leaves, structure = jax.tree.flatten(self._model)
        if not all(hasattr(leaf, "reshape") for leaf in jax.tree.leaves(self._estimate) + leaves):
            raise TypeError("the model of a fit cannot be edited; edit fit.model on its own, and fit that again")
        wanted = {slot.leaf: slot.rank for slot in self._model._parts.slots}

        def plain(i: int, leaf: Values, rank: int) -> Values:
            if is_shared(leaf, rank):
                return leaf.reshape(core_shape(leaf, rank)).copy()
            return leaf.reshape(leaf.shape + (1,) * (wanted.get(i, rank) - rank)).copy()

        leaves = list(map(plain, range(len(leaves)), leaves, self._ranks))
        for slot in self._model._parts.slots:
            if slot.name in self._chosen and not is_traced(leaves[slot.leaf]):
                leaves[slot.leaf] = Chosen(leaves[slot.leaf])
        return jax.tree.unflatten(structure, leaves)

    @property
    def x(self) -> Float[Values, "*batch n"] | Float[Values, "*batch n d"]:
        """The data, with a list of series padded on the right with NaN."""
        return self._as_data(dense(self._data["x"]).copy())

    @property
    def fitted(self) -> Float[Values, "*batch n"] | Float[Values, "*batch n d"]:
        """The model's values, shaped like x, and NaN wherever no observation was fitted. Each access computes them."""
        self._reported(outcome := self._map(fitted_of))
        return self._as_data(dense(outcome.by_row))

    @property
    def residuals(self) -> Float[Values, "*batch n"] | Float[Values, "*batch n d"]:
        """x less the fitted values."""
        return self.x - self.fitted

    @property
    def sigma(self) -> Float[Values, "*batch"] | Float[Values, "*batch d"]:
        """The estimated standard deviation of the noise, which `standard_errors` rests on. NaN for too few points."""
        return self._as_data(self._map(sigma_of).values)

    @property
    def status(self) -> Status | Int8[Values, "*batch"]:
        """The `Status` of each series."""
        return self._as_codes(status_of(self._reason), Status)

    @property
    def reason(self) -> Reason | Int8[Values, "*batch"]:
        """The `Reason` behind each status."""
        return self._as_codes(self._reason.copy(), Reason)

    def forecast(
        self, horizon: int | None = None, *, future_t: Data | None = None, future_exog: Data | Model | None = None
    ) -> Float[Values, "*batch horizon"] | Float[Values, "*batch horizon d"]:
        """Future values, `(..., horizon)` or `(..., horizon, d)`. The arguments are those of `jaxgrey.forecast`."""
        fit = self._facing(future_exog)
        panel, horizon = read_future(fit._model, fit._panel, horizon, future_t, future_exog)
        return panel.as_data(
            fit._reported(fit._map(forecast_of, panel, rounded=True, horizon=horizon)), fit._model.outputs
        )

    def response(
        self, t: Float[ArrayLike, ""] | Data, *, future_exog: Data | None = None
    ) -> Float[Values, "*batch m"] | Float[Values, "*batch m d"]:
        """The continuous solution at any times: y for a grey model, x for integral matching.

        A model with drivers is known from its first observation to its last, and a step further for each row of
        `future_exog`.
        """
        model, panel = self._model, self._panel
        if not isinstance(t, list | tuple) and (time := as_numbers("t", t)).ndim == 0:
            values = self.response(time[None], future_exog=future_exog)
            return panel.deliver(values[..., 0] if model.outputs is None else values[..., 0, :])
        times = beside("t", dense(as_track("t", t, 1, "(m,) or (..., m)")), self.shape)
        if not is_traced(times) and not (times.size and np.isfinite(times).all()):
            raise ValueError(f"t must hold one or more finite times; got {t!r}")
        check_same_axis("t", times, panel)
        horizon = min(model.traits.lags, default=0)
        if future_exog is not None:
            horizon += as_future_rows(future_exog, panel).shape[-2]
        rows = read_future_drivers(model, panel, future_exog, horizon)
        panel = panel.replace(future_t=times, future_exog=rows, reach=0)
        return self._as_data(self._reported(self._map(_response_of, panel, horizon=horizon)))

    def summary(self, horizon: int | None = None, *, future_exog: Data | Model | None = None) -> str:
        """The fitted equation, its errors, the statuses, and any reason not to trust the fit.

        The arguments say which forecast is judged, as in `jaxgrey.diagnose`.
        """
        checks = self._diagnose(horizon, None, future_exog)
        return summarise(self.model, self._params, self._settings, self._reason, checks)

    def formula(self) -> str:
        """The time response of one series with its fitted numbers, in Python's notation, on the caller's time axis.

        A grey model has a line for its accumulated series y. If its times are evenly spaced, it also has one for x,
        which holds from the second time. That of `naive` and `drift` holds for the forecasts. A model with no closed
        form gives its equation or recursion.
        """
        if self.shape:
            raise TypeError(f"a formula is of one series, such as fit[0]; got a batch of shape {self.shape}")
        report(self._reason)
        model, params, lines = self.model, jax.tree.map(np.asarray, self._params), []
        if not model.traits.lags:
            (t, values, step, free), *_ = self._map(_curve_of)
            used, grey = np.diff(t, prepend=t[0]) > 0, model.traits.averages
            used &= ~np.array(model.traits.step_by_step) | (np.arange(len(t)) >= len(t) - FORMULA_STEPS)
            curves: list[Curve] = [("x", np.asarray(t, float)[used], np.asarray(values)[used])] * bool(free)
            with contextlib.suppress(TypeError, FitError):  # it has no continuous solution
                between = np.linspace(t[0], t[-1 - FORMULA_STEPS], 33, dtype=float)
                curves[:0] = [("y", between, np.reshape(self.response(between), (33, -1)))] if grey else []
            lines = formula(model, params, curves, float(t[0]), float(step))
        if any(line[0] == "x" for line in lines):
            return "\n".join(lines)
        options = [f"with {name} {value:.6g}" for name, value in self._settings.items() if name != "background"]
        return "\n".join(
            ([*lines, "x is y with its accumulation undone"] if lines else model.equation(params)) + options
        )

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("the fit of a lone series has no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator["Fit[Parameters]"]:
        whole = self.replace(params=self._params)
        return (whole._pick((i,)) for i in range(len(self)))

    def __getitem__(self, key: Index | tuple[Index, ...]) -> "Fit[Parameters]":
        if not self.shape:
            raise TypeError("the fit of a lone series cannot be indexed")
        regular = jax.tree.map(np.shape, self.params) == jax.tree.map(np.shape, self._solved)
        whole = self if regular else self.replace(params=self._params)
        return whole._pick(key if isinstance(key, tuple) else (key,))

    def __repr__(self) -> str:
        return f"Fit({self._model.name}, shape={self.shape})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        _read_only(self)

    def _pick(self, key: tuple[Any, ...]) -> "Fit[Parameters]":
        """Index the batch axes of every field. A value that all series share stays shared."""
        batch = self.shape
        axes = pick(self._estimate.reason, batch, 0, key).ndim

        def own(array: Any) -> Any:
            return pick(array, batch, array.ndim - len(batch), key)

        def common(array: Any, rank: int) -> Any:
            if math.prod(batch) > 1 and is_shared(array, rank):
                return array.reshape((1,) * axes + core_shape(array, rank))
            picked = pick(array, batch, rank, key)
            return np.asarray(picked) if isinstance(picked, np.generic) else picked

        leaves, structure = jax.tree.flatten(self._model)
        model = jax.tree.unflatten(structure, map(common, leaves, self._ranks))
        data = {name: common(track, 2) for name, track in self._data.items()}
        params, refinement, solved, estimate = jax.tree.map(
            own, (self.params, self.refinement, self._solved, self._estimate)
        )
        return _read_only(Fit(params, refinement, solved, estimate, model, data, self._ranks, self._given))

    def _facing(self, future_exog: Any) -> "Fit[Parameters]":
        """The fit, with its series repeated along any axes of scenarios that `future_exog` adds to the batch."""
        if future_exog is None:
            return self
        panel = self._panel
        if (batch := widened(panel, [("future_exog", scenario_shape(future_exog, panel))]).batch) == self.shape:
            return self
        whole = self.replace(params=self._params)._pick((None,) * (len(batch) - len(self.shape)))
        return whole._pick(tuple(np.broadcast_to(index, batch) for index in np.indices(whole.shape, sparse=True)))

    @property
    def _panel(self) -> Panel:
        kind = precision((self._model._parts.leaves, self.params), self._estimate.condition)
        return Panel(self._data["x"], self._data.get("t"), self._data.get("exog"), **kind)

    @property
    def _source(self) -> Stored:
        """Where a verb gets its estimate: the stored solution, with any edit that the caller made to `params`."""
        edited = read_edit(self._model, self._solved, self.params, self.shape)
        stored = self._given, self._chosen, self._estimate
        return Stored(*stored) if edited is None else Edited(*stored, self._solved, edited)

    @property
    def _chosen(self) -> tuple[str, ...]:
        """The names of the hyperparameters that `refine` chose, and that the model itself takes as given."""
        return tuple(sorted(set(self.refinement.values) - set(self._model.traits.refines))) if self.refinement else ()

    @property
    def _settings(self) -> dict[str, Float[Values, "*batch"]]:
        """Each series' value of the hyperparameters that are one number, such as an order, and have one name."""
        leaves, _, each, *_ = self._model._parts
        names, refined = [slot.name for slot in each], self.refinement.values if self.refinement else {}
        names += _searched(self._model) - set(refined)  # the model has only their starting values
        single = [slot for slot in each if slot.search.axis is None and names.count(slot.name) == 1]
        values: dict[str, Any] = {slot.name: refined.get(slot.name, leaves[slot.leaf]) for slot in single}
        return {name: np.broadcast_to(value, self.shape) for name, value in values.items()}

    @property
    def _params(self) -> Parameters:
        """`params`, with any edit checked and broadcast to the full shape."""
        return source.new if isinstance(source := self._source, Edited) else self.params

    @property
    def _reason(self) -> Int8[Values, "*batch"]:
        return self._map(fitted_of).reason if isinstance(self._source, Edited) else self._estimate.reason

    @property
    def _usable(self) -> Bool[Values, "*batch"]:
        return ~failed(self._reason)

    def _map(self, function: Callable[..., Outcome], panel: Panel | None = None, *own: Any, **options: Any) -> Outcome:
        """Map `function(model, rows, source, *own, **options)` over the fit's series."""
        return over_series(
            function, self._model, panel or self._panel, self._source, *own, ranks=self._ranks, **options
        )

    def _reported(self, outcome: Outcome) -> Any:
        """An outcome's values, after reporting the series that were fitted well but fail now."""
        if not isinstance(outcome.reason, jax.core.Tracer) and (outcome.reason >= int(Reason.LONG_SPAN)).any():
            report(namespace(outcome.reason).where(failed(self._estimate.reason), 0, outcome.reason))
        return outcome.values

    def _diagnose(
        self, horizon: int | None = None, future_t: Any = None, future_exog: Any = None, steps: Any = None
    ) -> Diagnostics:
        panel = self._panel.replace(steps=steps)
        if future_t is None and future_exog is None:
            horizon = LOOK_AHEAD if horizon is None else whole("horizon", horizon, 1, MAX_HORIZON)
        else:
            panel, horizon = read_future(self._model, panel, horizon, future_t, future_exog)
        outcome = self._map(diagnostics_of, panel, horizon=horizon)
        return Diagnostics(self._as_data(dense(outcome.by_row)[..., 1:, :]), **panel.deliver(outcome.values))

    def _as_codes(self, codes: Any, kind: type[Status | Reason]) -> Any:
        codes = self._panel.deliver(codes)
        return kind(int(codes)) if isinstance(codes, np.generic) else codes

    def _as_data(self, values: Values) -> Values:
        return self._panel.as_data(values, self._model.outputs)


def check_fit(fit: Fit[Parameters]) -> Fit[Parameters]:
    """Check that an argument is a fit."""
    if not isinstance(fit, Fit):
        raise TypeError(f"expected a Fit, from jg.fit or jg.refine; got {type(fit).__name__}")
    return fit


def _searched(model: Model) -> set[str]:
    return set(model.traits.refines).union(*map(_searched, members(model)))


def _read_only(fit: Fit[Parameters]) -> Fit[Parameters]:
    """Lock the NumPy arrays of a fit, so that a caller who is handed one cannot change the fit through it."""
    for leaf in jax.tree.leaves(fit):
        if isinstance(leaf, np.ndarray):
            leaf.flags.writeable = False
    return fit


def fit_panel(
    model: Model[Parameters], panel: Panel, source: Source = FROM_DATA, refinement: Refinement | None = None
) -> Fit[Parameters]:
    """Fit checked data, without reporting failures."""
    model = with_pool(model, panel)
    ((theta, unknowns, condition), params, own), reason, _ = over_series(_fit_of, model, panel, source)
    refinement = panel.deliver(own) if refinement is None else refinement
    estimate = Estimate(theta, reason, unknowns, condition)
    return holding(model, panel, estimate, params, refinement, source.given)


def holding(
    model: Model[Parameters],
    panel: Panel,
    estimate: Estimate,
    params: Parameters,
    refinement: Refinement | None = None,
    given: bool = False,
) -> Fit[Parameters]:
    """Build the `Fit` for a solution. It gets copies of the model and the data, since the caller's may change."""
    (leaves, structure, _, ranks, *_), axes = model._parts, len(panel.batch)
    reason, condition = estimate.reason, estimate.condition
    in_jax = panel.device is not None or isinstance(reason, jax.Array)

    def kept(name: str, track: Track) -> Track:
        track = dense(track) if in_jax else track
        if isinstance(track, Ragged):
            return Ragged(kept(name, track.values), track.start.copy(), track.length.copy(), track.width)
        track = split_times(track) if name == "t" else track
        dtype = track.dtype if name == "t" else condition.dtype
        return copied(track, dtype) if isinstance(track, np.ndarray) else track.astype(dtype)  # theirs may change

    def with_axes(leaf: Any, rank: int) -> Values:
        leaf = jnp.asarray(leaf, leaf.dtype) if isinstance(leaf, jax.Array) else np.array(leaf, subok=True)
        return leaf.reshape((1,) * (axes + rank - leaf.ndim) + leaf.shape)

    model = structure.unflatten(map(with_axes, leaves, ranks))
    data = {name: kept(name, track) for name, track in panel.tracks.items()}
    if in_jax:
        placed = panel if panel.device is not None and not is_traced(reason) else panel.replace(device="any")
        params, estimate, model, data = placed.deliver((params, estimate, model, data))
    params = panel.deliver(params)
    return _read_only(Fit(params, refinement, params, estimate, model, data, ranks, given))
