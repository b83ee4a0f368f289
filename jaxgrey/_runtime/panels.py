"""`over_series`, the one way from a verb to its model: it maps a function of one series over a `Panel`."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxgrey._data.panel import Outcome, Panel, Ragged, Track, dense, is_shared
from jaxgrey._data.series import with_rows
from jaxgrey._data.times import constant_step, split_times
from jaxgrey._data.types import is_traced, on_host
from jaxgrey._model.observe import steps_needed
from jaxgrey._model.protocol import MAX_HORIZON, Model
from jaxgrey._model.status import Reason, failed, flag, worst
from jaxgrey._numerics.guards import isolated, nan_where, once
from jaxgrey._runtime.host import map_on_host
from jaxgrey._runtime.lengths import BULK_VALUES, Group, extent_of, groups_of
from jaxgrey._runtime.mapping import map_traced
from jaxgrey._runtime.plan import BULK_SERIES, power_above
from jaxgrey._runtime.program import Work
from jaxgrey._runtime.settings import inside_jit, needs_vmap

LEAST_HORIZON = 8  # that a small batch is compiled for
_INDEX = np.dtype(np.int32)
TRACED_REACH = 64  # the least reach in steps when the times are traced, so that the true one cannot be computed
# The axes that each array of a panel has for one series. The first three have a row for each row of x.
RANKS = {"x": 2, "t": 2, "exog": 2, "future_t": 2, "future_exog": 2, "step": 0, "offset": 0, "steps": 0}


class _OfOneSeries(NamedTuple):
    """Calls a verb's function on one series' arrays: those of its panel by `names`, then the model's, then the rest."""

    function: Callable[..., Outcome]
    options: tuple[tuple[str, Any], ...]
    names: tuple[str, ...]
    model: Any
    others: Any
    reach: int
    on_grid: bool

    def __call__(self, arrays: Sequence[Array], complete: bool) -> Outcome:
        """If the series fails, its floats are NaN and its derivatives are zero."""
        start, stop = len(self.names), len(self.names) + self.model.num_leaves
        rows = Panel(arrays[0], dtype=arrays[0].dtype, reach=self.reach, complete=complete, on_grid=self.on_grid)
        rows = rows.replace(**dict(zip(self.names, arrays, strict=False)))
        arguments = self.model.unflatten(arrays[start:stop]), rows, *self.others.unflatten(arrays[stop:])
        outcome = isolated(functools.partial(self.function, **dict(self.options)), _has_failed)(*arguments)
        gaps = [
            flag(jnp.isnan(track).any(), Reason.INFINITE)
            for track in (rows.x, rows.exog)
            if complete and track is not None
        ]
        reason = once(worst(outcome.reason, *gaps))  # so that XLA makes a single pass over the checks
        return nan_where(failed(reason), outcome._replace(reason=reason))


def _has_failed(outcome: Outcome) -> Array:
    return failed(outcome.reason)


def is_on_host(arrays: Sequence[Any]) -> bool:
    """Whether NumPy can work on all of these arrays, and nothing is being compiled around them."""
    unknown = [a.values if type(a) is Ragged else a for a in arrays if type(a) is not np.ndarray]
    return all([on_host(a) for a in unknown if isinstance(a, jax.Array)]) and not inside_jit()


def _with_reach(model: Model, panel: Panel, ranks: Sequence[int] | None) -> Panel:
    """Set the most steps ahead that any series needs. A model that takes each step has a loop of that length."""
    steps = over_series(steps_needed, model, panel.replace(exog=None, future_exog=None, reach=0), ranks=ranks).values
    if is_traced(steps):
        return panel.replace(reach=max(TRACED_REACH, panel.x.shape[-2] + panel.future_t.shape[-2]))  # type: ignore[union-attr]
    most = int(np.max(np.nan_to_num(np.asarray(steps)), initial=0).clip(0, MAX_HORIZON))
    return panel.replace(reach=most and power_above(most))


def _flat(value: Any, rank: int, own: bool, dtype: Any, batch: tuple[int, ...], xp: Any) -> tuple[Any, bool, np.dtype]:
    """An array with its batch axes made one if it is each series' own, and otherwise dropped; which it is; its dtype.

    The last `rank` axes belong to one series. `own` forces an entry for each. An own array keeps its dtype for now,
    since it may be large.
    """
    if type(value) is Ragged and xp is np:
        return Ragged(value.values, np.ravel(value.start), np.ravel(value.length), value.width), True, dtype
    if type(value) is not np.ndarray:
        value = dense(value)
        value = value if xp is jnp and isinstance(value, jax.Array) else np.asarray(value)
    front, core = value.shape[: value.ndim - rank], value.shape[value.ndim - rank :]
    if not own and math.prod(front) == 1:
        return value.reshape(core).astype(dtype), False, dtype
    if front != batch:
        value = (jnp if isinstance(value, jax.Array) else np).broadcast_to(value, batch + core)
    return value.reshape(math.prod(batch), *core), True, dtype


def _with_times(arrays: dict[str, Any], dtype: np.dtype) -> dict[str, Any]:
    """Keep the digits of a panel's times in float32, and add their `step` if it is known to be constant."""
    if dtype == np.float32:
        arrays |= {name: split_times(arrays[name]) for name in ("t", "future_t") if name in arrays}
    if (t := arrays.get("t")) is not None and is_shared(t, 2) and is_on_host([t]) | isinstance(t, np.ndarray):
        step = constant_step(np.asarray(t).reshape(t.shape[-2:]))
        arrays |= {} if step is None else {"step": step}
    return arrays


def _round_horizon(arrays: dict[str, Any], horizon: int) -> int:
    """Round up the horizon of a small batch, so that one kernel serves many, and note the `steps` that are wanted."""
    (*batch, n, _), coming = arrays["x"].shape, arrays.get("future_exog")
    small = (size := math.prod(batch)) < BULK_SERIES and size * n < BULK_VALUES
    if not small or "future_t" in arrays or (coming is not None and coming.shape[-2] > horizon):
        return horizon
    arrays["steps"], rounded = np.array(horizon), power_above(max(horizon, LEAST_HORIZON))
    if coming is not None:
        arrays["future_exog"] = np.pad(coming, [(0, 0)] * (coming.ndim - 2) + [(0, rounded - coming.shape[-2]), (0, 0)])
    return rounded


def over_series(
    function: Callable[..., Outcome],
    model: Model,
    panel: Panel,
    *others: PyTree,
    ranks: Sequence[int] | None = None,
    costly: bool = False,
    rounded: bool = False,
    **options: Any,
) -> Outcome:
    """Call `function(model, rows, *others, **options)` for each series, where `rows` is the panel of that series.

    The results are NumPy arrays, unless an input is traced or lies on an accelerator.

    Args:
        model: each series gets its own value of any hyperparameter that has batch axes.
        others: pytrees whose arrays have the batch's axes in front.
        ranks: how many last axes of each of the model's leaves belong to one series, if a `Fit` has added batch axes.
        costly: a series takes far longer than one regression, whatever the model.
        rounded: the option `horizon` may be rounded up, and the rows of the result are then cut back to it.
        options: hashable values, each of which compiles anew.
    """
    if panel.future_t is not None and panel.reach is None and model.traits.stepped:
        panel = _with_reach(model, panel, ranks)
    parts, (extras, layout), batch = model._parts, jax.tree.flatten(others), panel.x.shape[:-2]
    named = {name: array for name in RANKS if (array := getattr(panel, name)) is not None}
    # The data and any stored solution decide where the work is done. The model follows them, unless it is traced.
    host = is_on_host([*named.values(), *extras, *[a for a in parts.leaves if isinstance(a, jax.core.Tracer)]])
    xp, dtype = (np, panel.dtype) if host else (jnp, jax.dtypes.canonicalize_dtype(panel.dtype))
    if "t" in named or "future_t" in named:
        named = _with_times(named, dtype)
    x, padded = _flat(named["x"], 2, True, dtype, batch, xp), host and not needs_vmap()
    if (extent := extent_of(x[0]) if host else None) and extent.first is not None:
        named["offset"] = extent.first.reshape(batch)  # each series then has its own stretch of a shared axis
    if steps := rounded and padded and options["horizon"]:
        options["horizon"] = _round_horizon(named, steps)

    inputs = [x]
    for name, array in list(named.items())[1:]:
        own, whole = "offset" in named and name in ("t", "exog", "offset"), name in ("offset", "steps")
        inputs.append(_flat(array, RANKS[name], own, _INDEX if whole else dtype, batch, xp))
    for leaf, rank, kind in zip(parts.leaves, ranks or parts.ranks, parts.whole_types, strict=True):
        inputs.append(_flat(leaf, rank, False, kind or dtype, batch, xp))
    for leaf in extras:
        inputs.append(
            _flat(leaf, leaf.ndim - len(batch), True, leaf.dtype if leaf.dtype.kind in "iub" else dtype, batch, xp)
        )
    arrays, marks, dtypes = zip(*inputs, strict=True)
    one = _OfOneSeries(
        function, (*options.items(),), (*named,), parts.structure, layout, panel.reach or 0, panel.on_grid
    )
    gappy = tuple([name in ("x", "exog") for name in named]) + (False,) * (len(arrays) - len(named))
    how = type(model).__name__, costly or model.traits.costly, parts.has_functions
    if not host:
        work = Work(one, marks, gappy, tuple(map(jax.dtypes.canonicalize_dtype, dtypes)), *how)
        return _shaped(map_traced(work, arrays), panel.x, 0)

    groups, found = groups_of(x[0], extent, how[1], padded), []
    for group in groups:
        work = Work(one, marks, gappy if group.exact else (False,) * len(marks), dtypes, *how)
        load = functools.partial(group.load, arrays, marks, ("t" in named) + sum(gappy))
        found.append(map_on_host(work, group.size, load, dtype, panel.device))
    return _shaped(found[0] if extent is None else _joined(groups, found, x[0]), panel.x, "steps" in named and steps)


def _joined(groups: list[Group], found: list[Outcome], x: Track) -> Outcome:
    """Put the outcomes of a batch's groups into the batch's order."""
    by_row: Any = None
    if (rows := found[0].by_row) is not None:
        by_row = np.full((*(x.values if isinstance(x, Ragged) else x).shape[:-1], rows.shape[-1]), np.nan, rows.dtype)
        by_row = Ragged(by_row, x.start, x.length, x.width) if isinstance(x, Ragged) else by_row
        for group, outcome in zip(groups, found, strict=True):
            group.put(by_row, outcome.by_row)
    rest = [with_rows(outcome._replace(by_row=None), x.shape[1]) for outcome in found]
    if len(groups) == 1:
        return rest[0]._replace(by_row=by_row)
    order = np.argsort(np.concatenate([group.members for group in groups]), kind="stable")
    return jax.tree.map(lambda *each: np.concatenate(each)[order], *rest)._replace(by_row=by_row)


def _shaped(outcome: Outcome, x: Track, steps: int) -> Outcome:
    """Give an outcome the batch axes and the rows of x, and cut it to any number of `steps` that were rounded up."""
    (values, reason, by_row), (*batch, n, _) = outcome, x.shape
    if type(values) is not np.ndarray:
        values = (
            jax.tree.map(lambda a: a[:, :steps].copy() if a.ndim > 1 else a, values) if steps else with_rows(values, n)
        )
    elif steps:
        values = values[:, :steps].copy()
    if len(batch) != 1:
        leaves, structure = jax.tree.flatten((values, reason))
        values, reason = jax.tree.unflatten(structure, [a.reshape((*batch, *a.shape[1:])) for a in leaves])
    if isinstance(by_row, Ragged):
        return Outcome(values, reason, Ragged(by_row.values, x.start, x.length, n))
    return Outcome(values, reason, None if by_row is None else by_row[:, :n].reshape(*batch, n, by_row.shape[-1]))
