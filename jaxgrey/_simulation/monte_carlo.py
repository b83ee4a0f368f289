"""Draw, fit, score and reduce, block by block."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree, UInt32

from jaxgrey._families.grey import Grey
from jaxgrey._families.linear import Linear
from jaxgrey._model.options import whole
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Model, Models, check_model
from jaxgrey._model.status import failed, worst
from jaxgrey._model.types import Data, Numbers
from jaxgrey._numerics.guards import divide
from jaxgrey._runtime import workers
from jaxgrey._runtime.program import work_on
from jaxgrey._runtime.settings import Settings, on_device
from jaxgrey._runtime.traced import inside_jit, map_traced
from jaxgrey._simulation.system import (
    MAX_REPLICATIONS,
    Noise,
    Sampler,
    Seed,
    System,
    checked_path,
    read_noise,
    read_times,
)
from jaxgrey._simulation.tally import Tally
from jaxgrey._verbs.intake import MAX_HORIZON, is_traced, read_panel
from jaxgrey._verbs.report import warn
from jaxgrey._verbs.rows import Rows, look_ahead, observe
from jaxgrey._verbs.times import constant_step
from jaxgrey._verbs.transforms import to_grey
from jaxgrey._wrappers.wrapper import Wrapper

Errors = Float[np.ndarray, "*q"] | Float[np.ndarray, "*q d"]


class Study(eqx.Module):
    """The result of `monte_carlo` for one model. Statistics are over the replications that did not fail.

    Attributes:
        mean, std: of each parameter, shaped like one series' `Params`.
        bias: the mean less the truth, for a linear model; NaN in B and c if its forcing is not the system's.
        mape_in, mape_out: the mean MAPE of the fitted values and of the forecasts, for each output, against the
            noise-free path. Times at which that is zero are left out.
        replications: how many were drawn.
        failures: how many of them gave no fit or no forecast.
    """

    mean: PyTree
    std: PyTree
    bias: Params | None
    mape_in: Errors
    mape_out: Errors
    replications: int
    failures: int
    _tally: Tally = eqx.field(repr=False)

    def quantile(self, q: Numbers) -> tuple[Errors, Errors]:
        """Quantiles of the replications' MAPE in sample and out of sample, to within 1.2%, with q's shape in front."""
        shares = np.asarray(q, np.float64)
        if not np.all((shares >= 0) & (shares <= 1)):
            raise ValueError(f"q must lie in [0, 1]; got {q!r}")
        inside, outside = (
            v.reshape(shares.shape + np.shape(self.mape_in))[()] for v in np.split(self._tally.quantile(shares), 2, -1)
        )
        return inside, outside


class Setup(NamedTuple):
    """What all replications share. `rows.x` is the noise-free path and `ahead` its continuation."""

    models: tuple[Model, ...]
    rows: Rows
    ahead: Float[Any, "horizon d"]
    noise: Noise
    replications: UInt32[Any, ""]


def _mape(truth: Float[Array, "m d"], values: Float[Array, "m d"]) -> Float[Array, " d"]:
    scored = (truth != 0) & ~jnp.isnan(values)
    return (
        100
        * jnp.where(scored, jnp.abs(values - truth) * divide(1, jnp.abs(truth)), 0).sum(0)
        / scored.sum(0, truth.dtype)
    )


def _fit(model: Model, rows: Rows, setup: Setup) -> tuple[tuple[Any, Array, Array], Bool[Array, ""]]:
    observed = observe(rows, model.lags)
    series, (future, reason) = observed.series, look_ahead(rows, observed, len(setup.ahead))
    estimate = model.checked_estimate(series, reason)
    (fitted, inside), (values, outside) = (
        model.checked_fitted(estimate, series),
        model.checked_predict(estimate, series, future),
    )
    scores = _mape(setup.rows.x, observed.on_raw_rows(fitted)), _mape(setup.ahead, values)
    return (model.params(estimate.theta, series), *scores), ~failed(worst(inside, outside))


def _replicate(index: UInt32[Array, ""], setup: Setup) -> list[tuple[Float[Array, " k"], Bool[Array, ""]]]:
    rows = setup.rows.replace(x=setup.rows.x + setup.noise.draw(index))
    results = [_fit(model, rows, setup) for model in setup.models]
    return [(jnp.concatenate([a.ravel() for a in jax.tree.leaves(found)]), ok) for found, ok in results]


@functools.partial(jax.jit, static_argnums=0)
def _step(size: int, start: UInt32[Array, ""], setup: Setup) -> list[Tally]:
    """A tally for each model of one block of replications, on a first axis of one."""
    indices, errors = start + jnp.arange(size, dtype=jnp.uint32), 2 * setup.ahead.shape[1]
    results = map_traced(*work_on(_replicate, indices, setup))
    return jax.tree.map(
        lambda a: a[None], [Tally.of(v, ok & (indices < setup.replications), errors) for v, ok in results]
    )


def _tallies(setup: Setup, block: int | None) -> list[Tally]:
    """Run this process's share of the blocks, and merge every process's result."""
    devices, count, processes = workers.local_devices(), int(setup.replications), jax.process_count()
    size, settings = block or (512 if count <= 4096 else 16384), Settings.computing_in(setup.ahead.dtype)
    starts = range(jax.process_index() * size, -(-count // (size * processes)) * size * processes, size * processes)

    def work(start: int, device: jax.Device) -> list[Tally]:
        with on_device(settings, device):
            return jax.device_get(_step(size, np.uint32(start), setup))

    def absorb(totals: list[Tally], parts: list[Tally]) -> list[Tally]:
        joined = jax.tree.map(lambda a, b: np.concatenate([a, b]), totals, parts)
        return jax.tree.map(lambda a: a[None], [Tally.merged(tally) for tally in joined])

    steps = [functools.partial(work, start, devices[i % len(devices)]) for i, start in enumerate(starts)]
    first, blocks = steps[0](), workers.in_order(steps[1:], workers.threads_for(devices), "monte carlo")
    totals = functools.reduce(absorb, blocks, absorb(jax.tree.map(lambda a: a[:0], first), first))
    if processes > 1:
        from jax.experimental.multihost_utils import process_allgather

        with jax.enable_x64(True):
            totals = process_allgather(totals, tiled=True)
    return [Tally.merged(tally) for tally in totals]


def _bias(model: Model, mean: Any, system: System, u1: np.ndarray) -> Params | None:
    while isinstance(model, Wrapper):
        model = model.model
    if not isinstance(model, Linear) or (isinstance(model, Grey) and not model.accumulation.plain):
        return None
    truth = Params(*(np.asarray(value) for value in (system.A, system.B, system.eta)))
    truth = to_grey(truth, u1) if isinstance(model, Grey) else truth
    same = eqx.tree_equal(model.terms, system.forcing.terms if system.forcing else ())
    B = mean.B - (truth.B if same else np.nan)
    return Params(
        mean.A - truth.A, B, mean.eta - truth.eta, None if mean.c is None else mean.c - (truth.c if same else np.nan)
    )


def _study(model: Model, tally: Tally, setup: Setup, system: System, u1: np.ndarray) -> Study:
    with on_device(Settings.computing_in(setup.ahead.dtype), workers.local_devices()[0]):
        shapes, structure = jax.tree.flatten(jax.eval_shape(_fit, model, setup.rows, setup)[0])

    def unflatten(flat: np.ndarray) -> Any:
        parts = np.split(flat, np.cumsum([leaf.size for leaf in shapes])[:-1])
        return jax.tree.unflatten(
            structure, [part.reshape(leaf.shape)[()] for part, leaf in zip(parts, shapes, strict=True)]
        )

    mean, *errors = unflatten(tally.mean if tally.count else tally.mean * np.nan)
    std = unflatten(np.sqrt(tally.squares / (tally.count - 1 if tally.count > 1 else np.nan)))[0]
    inside, outside = (error[0] if system.outputs is None else error for error in errors)
    count = int(setup.replications)
    if failures := count - int(tally.count):
        warn(f"{failures:,} of {count:,} replications of {model.name} failed, and are left out of its statistics")
    return Study(mean, std, _bias(model, mean, system, u1), inside, outside, count, failures, tally)


def read_setup(
    models: Sequence[Model], system: System, t: Any, replications: int, horizon: int, exog: Any, *noise: Any
) -> tuple[Setup, np.ndarray]:
    """Check a study's arguments. Returns its setup, and the forcing at the first time."""
    horizon = whole("horizon", horizon, 1, MAX_HORIZON)
    t, exog, kind = read_times(system, t, exog, horizon)
    dtype, t, n = kind.get("dtype", np.dtype(np.float64)), np.asarray(t), len(t)
    if n < 2:
        raise ValueError("t must hold at least 2 times; got 1")
    step = constant_step(t[:, None])
    future_t = t[-1] + (np.median(np.diff(t)) if step is None else step) * np.arange(1, horizon + 1)
    driven = any(term.lags for term in (system.forcing.terms if system.forcing else ()))
    path, u1 = checked_path(system, np.r_[t, future_t], exog if driven else None, dtype)
    models = tuple(map(check_model, models))
    for model in models:
        if model.outputs != system.outputs:
            raise ValueError(f"the model must have outputs={system.outputs}, as the system has; got {model.outputs}")
        read_panel(
            model, path[:n].reshape(n, *system.eta.shape), t, exog[:n] if model.lags and exog is not None else None
        )
    known, coming = (None, None) if exog is None else (exog[:n], exog[n:])
    truth: Any = path[:n]
    spacing: Any = step
    models, rows = jax.tree.map(
        lambda a: np.asarray(a, dtype) if np.asarray(a).dtype.kind == "f" else np.asarray(a),
        (tuple(models), Rows(truth, t[:, None], known, None, coming, spacing, np.int32(0), True)),
    )
    count = np.uint32(whole("replications", replications, 1, MAX_REPLICATIONS))
    return Setup(models, rows, path[n:], read_noise(system, n, dtype, *noise), count), u1


def monte_carlo(
    model: Models,
    system: System,
    t: Data,
    *,
    noise: Numbers,
    key: Seed,
    replications: int = 1000,
    horizon: int = 10,
    correlation: Numbers | None = None,
    sampler: Sampler | None = None,
    exog: Data | None = None,
    block_size: int | None = None,
) -> Study | list[Study] | dict[str, Study]:
    """Fit a model to many noisy observations of a system, in constant memory, and summarise them as a `Study`.

    A list or dict of models gives a list or dict of studies, all on the same draws. The work spreads over the local
    devices, and over processes if `jax.distributed` is initialised; every process must then make the same call.

    Args:
        noise, key, correlation, sampler: as in `simulate`, which gives the same draws.
        horizon: how many steps past t are forecast and scored.
        exog: the drivers of the system or of a model, `(n + horizon, p)`.
        block_size: the replications that a device takes at a time. It changes results by rounding only.
    """
    if is_traced((model, system, t, noise, key)) or inside_jit():
        raise TypeError("monte_carlo runs its own loop, so it cannot be traced; use jg.simulate and jg.fit instead")
    models = list(model.values() if isinstance(model, Mapping) else model if isinstance(model, Sequence) else [model])
    if not models:
        raise ValueError("expected one or more models; got none")
    setup, u1 = read_setup(models, system, t, replications, horizon, exog, noise, correlation, sampler, key)
    tallies = _tallies(setup, None if block_size is None else whole("block_size", block_size, 1, 2**24))
    studies = [_study(one, tally, setup, system, u1) for one, tally in zip(setup.models, tallies, strict=True)]
    if isinstance(model, Mapping):
        return dict(zip(model, studies, strict=True))
    return studies if isinstance(model, Sequence) else studies[0]
