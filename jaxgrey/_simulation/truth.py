"""The noise-free path of a system, of a fit, or of a function of time."""

import contextlib
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxgrey._data.panel import dense
from jaxgrey._data.times import constant_step, in_dtype
from jaxgrey._data.types import Values, is_traced, namespace
from jaxgrey._equations.composed import ACCUMULATING
from jaxgrey._equations.linear import Linear
from jaxgrey._intake.arrays import as_series
from jaxgrey._intake.call import check_increasing, precision
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Model
from jaxgrey._model.report import report
from jaxgrey._parts.quadrature_terms import Basis, TimeFunction
from jaxgrey._runtime.devices import devices_for
from jaxgrey._runtime.settings import Settings, inside_jit, on_device
from jaxgrey._simulation.drawn import Drawing, Drawn
from jaxgrey._simulation.system import System, solve
from jaxgrey._verbs.result import Fit
from jaxgrey._verbs.transforms import to_grey
from jaxgrey._wrappers.wrapper import unwrapped

Truth: TypeAlias = System | Fit | Drawn | TimeFunction


class Course(NamedTuple):
    """The truth of a simulation, evaluated at the observed times and over the forecast horizon.

    Attributes:
        t: the observed times.
        path: the noise-free values at those times, followed by those over the horizon.
        exog: the drivers at the same times as `path`, if there are any.
        in_jax: whether the caller passed JAX arrays, and so should get JAX arrays back.
        form: the `System` or the model whose equation the truth obeys, if that is known.
        params: the true parameters, if the truth is a fit and the simulation starts at its first time.
        u: the value of a system's forcing at each time.
        drawing: draws a separate truth for each replication. `path` is then a placeholder of the right shape and dtype.
        traced: whether the path depends on a value that JAX is tracing.
    """

    t: Float[Values, " n"]
    path: Float[Values, "n+horizon"] | Float[Values, "n+horizon d"]
    exog: Float[Values, "n+horizon p"] | None
    in_jax: bool
    form: System | Model | None = None
    params: Any = None
    u: Any = None
    drawing: Drawing | None = None
    traced: bool = False

    def true_params(self, model: Model) -> Any:
        """The truth as a model's parameters, with NaN for those that differ in meaning, or `None` if all do."""
        model, form, truth = unwrapped(model), self.form, self.params
        if isinstance(form, System):
            if not isinstance(model, Linear) or not model.integrates_x:
                return None
            # A model with lagged drivers skips its first rows, so its eta is the state at the first row that it fits.
            first = min(max(model.traits.lags, default=0), len(self.path) - 1)
            truth = Params(form.A, form.B, self.path[first])
            truth = truth if model.derivative else to_grey(truth, self.u[first])
        elif form is None or not _same_equation(model, form):
            return None
        if not isinstance(truth, Params):
            return truth
        terms = [getattr(getattr(one, "forcing", None) or one, "terms", ()) for one in (model, form)]
        same = _equal(*((own, getattr(one, "inputs", None)) for own, one in zip(terms, (model, form), strict=True)))
        xp, c = namespace(same, truth.B, truth.eta), 0 * truth.eta if truth.c is None else truth.c
        return Params(truth.A, xp.where(same, truth.B, np.nan), truth.eta, xp.where(same, c, np.nan), truth.power)


def _equal(a: Any, b: Any) -> Any:
    """Test whether two pytrees are equal up to rounding, whatever their dtypes. The result is traced if they are."""
    (ours, *structure), (theirs, *other) = jax.tree.flatten(a), jax.tree.flatten(b)
    if structure != other or list(map(np.shape, ours)) != list(map(np.shape, theirs)):
        return False
    xp = namespace(*ours, *theirs)
    pairs = zip(*([xp.asarray(leaf, float) for leaf in leaves] for leaves in (ours, theirs)), strict=True)
    return xp.array([xp.allclose(x, y, 1e-6, 0) for x, y in pairs], bool).all()


def _same_equation(model: Model, form: Model) -> bool:
    """Test whether the parameters of two models have the same meaning, so that they can be compared."""
    options = [[getattr(one, name, None) for name in ACCUMULATING] for one in (model, form)]
    determined = model.traits.takes_params or not type(model).__module__.startswith("jaxgrey.")
    return determined and type(model) is type(form) and bool(eqx.tree_equal(*options))


def _times(t: Any) -> Any:
    if t is None:
        raise TypeError("t, the times to observe, is needed unless the truth is a Fit")
    t = as_series("t", t)
    if t.ndim != 1 or not t.size or (not is_traced(t) and np.isnan(t).any()):
        raise ValueError(f"t must have shape (n,), without NaN; got shape {t.shape}")
    check_increasing("t", t)
    return t


def _continued(t: Any, horizon: int) -> Any:
    """Extend the times by `horizon` steps. If they are unevenly spaced, the step is their median spacing."""
    if not horizon:
        return t
    if len(t) < 2:
        raise ValueError("t must hold at least 2 times; got 1")
    step = constant_step(t[:, None])
    t = np.asarray(t, np.float64)
    return np.r_[t, t[-1] + (np.median(np.diff(t)) if step is None else step) * np.arange(1, horizon + 1)]


def _own_rows(fit: Fit) -> tuple[np.ndarray, slice]:
    """Return the time of each row of a fit's data, and the slice of rows from its first observation to its last."""
    seen = np.flatnonzero(~np.isnan(dense(fit._data["x"])).any(1))
    t = fit._data.get("t")
    t = np.arange(len(fit.x)) + 1.0 - seen[0] if t is None else np.asarray(dense(t), np.float64).sum(1)
    return t, slice(seen[0], seen[-1] + 1)


def _of_fit(fit: Fit, times: Any, exog: Any) -> Any:
    """Evaluate a fit at these times: its fitted values at its own times, and its forecasts at later ones.

    Where a lag leaves the first observations without fitted values, the observations themselves are used.
    """
    xp = namespace(fitted := fit.fitted)
    values = xp.where(xp.isnan(fitted), fit.x, fitted)
    if times is None:
        return values
    own, rows = _own_rows(fit)
    own, values, slack = own[rows], values[rows], 1e-6 * np.diff(own[rows]).min(initial=1)
    past = np.asarray(times[times <= own[-1] + slack])
    index = np.searchsorted(own, past - slack)
    if (between := np.abs(own[index] - past) > slack).any():
        raise ValueError(
            f"a Fit has values at its own times and at later ones, but not at {past[between][0]:g}; for its continuous "
            "solution, pass fit.response"
        )
    if len(past) == len(times):
        return values[index]
    later = exog[len(past) :] if exog is not None and fit.model.traits.lags else None
    return xp.concatenate([values[index], fit.forecast(future_t=times[len(past) :], future_exog=later)])


def _read_fit(fit: Fit, t: Any, exog: Any, horizon: int) -> Course:
    if fit.shape:
        raise ValueError(f"the truth must be the fit of one series, such as fit[0]; got a batch of shape {fit.shape}")
    in_jax = fit._panel.device is not None or isinstance(t, jax.Array)
    if is_traced((fit._data, t)):
        if t is not None:
            raise TypeError("under jit, grad or vmap a Fit is simulated at its own times; leave t out")
        return Course(np.arange(len(fit.x)), _of_fit(fit, None, exog), exog, True, traced=True)
    report(fit._reason)
    own, rows = _own_rows(fit)
    t = own[rows] if t is None else _times(t)
    _check_drivers(exog, len(t) + horizon)
    params = fit._params if t[0] == own[rows][0] else None
    path = _of_fit(fit, _continued(t, horizon), exog)
    return Course(t, path, exog, in_jax, unwrapped(fit.model), params)


def _check_drivers(exog: Any, rows: int) -> None:
    if exog is not None and (exog.ndim != 2 or len(exog) != rows):
        raise ValueError(f"exog must have shape ({rows}, p); got {exog.shape}")


def read_truth(truth: Any, t: Any, exog: Any, horizon: int = 0, others: Any = None) -> Course:
    """Check a truth and its times, and compute its path.

    `others` holds the caller's other arguments. If any of them is traced, the path is computed as a traced value too.
    """
    exog = None if exog is None else as_series("exog", exog)
    exog = exog[:, None] if np.ndim(exog) == 1 else exog
    if isinstance(truth, Fit):
        return _read_fit(truth, t, exog, horizon)
    if isinstance(truth, Model) or not (isinstance(truth, System | Drawn) or callable(truth)):
        raise TypeError(f"expected a jg.System, a jg.Drawn, a Fit or a function of time; got {type(truth).__name__}")
    source = truth if isinstance(truth, System | Drawn) else Basis(truth)
    kind = precision(source, *([truth.A, truth.eta, truth.B] if isinstance(truth, System) else []), t, exog)
    t, traced = _times(t), is_traced((source, t, exog, others)) or inside_jit()
    traced = traced or (isinstance(source, Drawn) and source.reads_traced(len(t) + horizon))
    dtype = kind.get("dtype", np.dtype(jnp.result_type(float) if traced else np.float64))
    _check_drivers(exog, len(t) + horizon)
    times = in_dtype(_continued(t, horizon)[:, None], dtype)
    with contextlib.nullcontext() if traced else on_device(Settings.current(dtype), devices_for(dtype)[0]):
        if isinstance(source, Drawn):
            drawing, shape = Drawing(times, None if exog is None else exog.astype(dtype), source.draw).checked()
            return Course(t, np.ones(shape, dtype), exog, traced or bool(kind), drawing=drawing, traced=traced)
        if isinstance(source, System):
            path, u = solve(source, times, exog if source.reads_drivers or not horizon else None)
            path = (path if traced else np.asarray(path)).reshape(-1, *source.eta.shape)
            known: tuple[Any, ...] = source, None, u
        else:
            path, known = jax.vmap(lambda time: jnp.asarray(source.u(time), dtype))(times.sum(1)), (None, None, None)
    if path.ndim > 2:
        raise ValueError(f"the function must return a number or a vector for one time; got shape {path.shape[1:]}")
    if traced:
        return Course(t, path, exog, True, traced=True)
    if not np.isfinite(path).all():
        raise ValueError("the true path must be finite at these times; it overflows or is undefined")
    return Course(t, np.asarray(path), exog, bool(kind), known[0], *jax.tree.map(np.asarray, known[1:]))
