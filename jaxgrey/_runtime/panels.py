"""Runs a function of one series over a `Panel`: on the host if it can, and otherwise where the arrays are."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial

from jaxgrey._data.panel import Outcome, Panel, Ragged, Track, core_shape, dense, is_shared
from jaxgrey._data.series import with_rows
from jaxgrey._data.times import constant_step, split_times
from jaxgrey._data.types import namespace, on_host
from jaxgrey._runtime.groups import Extent, Operand, extent_of, map_by_length
from jaxgrey._runtime.program import Work
from jaxgrey._runtime.replay import keep, recall, replay_key
from jaxgrey._runtime.traced import inside_jit, map_traced


def _on_rows(function: Partial, rows: Panel, complete: bool) -> Outcome:
    return function(rows.replace(complete=complete))


class _Flattener(NamedTuple):
    """Turns the arrays of one call into `Operand`s. With `traced`, they stay JAX arrays, and else become NumPy's."""

    batch: tuple[int, ...]
    dtype: np.dtype
    traced: bool

    def operand(self, value: Any, rank: int | None, own: bool = False, data: bool = False) -> Operand:
        """Make the operand for an array whose last `rank` axes belong to one series.

        `own` forces an entry for each series even if all share the value. Integers become floats only if they are
        `data`.
        """
        if isinstance(value, Ragged) and not self.traced:
            flat = Ragged(value.values, np.ravel(value.start), np.ravel(value.length), value.width)
            return Operand(flat, True, self.dtype)
        value = dense(value)
        value = value if self.traced and isinstance(value, jax.Array) else np.asarray(value)
        rank, own = (value.ndim - len(self.batch), True) if rank is None else (rank, own or not is_shared(value, rank))
        core = core_shape(value, rank)
        dtype = self.dtype if data or value.dtype.kind not in "iub" else value.dtype
        if value.dtype != dtype and (self.traced or not own):
            value = value.astype(dtype)
        if not own:
            return Operand(value.reshape(core), False, dtype)
        if value.shape != self.batch + core:
            value = namespace(value).broadcast_to(value, self.batch + core)
        return Operand(value.reshape(math.prod(self.batch), *core), True, dtype)

    def rows(self, panel: Panel) -> tuple[Panel, Extent | None]:
        """Convert a panel's arrays to operands. Also returns the series' `Extent`, if there is padding to cut off."""

        def track(value: Track | None, own: bool = False, along_time: bool = False, gappy: bool = False) -> Any:
            if value is None:
                return None
            operand = self.operand(value, 2, own, True)
            operand.along_time, operand.gappy = along_time, gappy
            return operand

        x, t, future_t = track(panel.x, True, True, True), panel.t, panel.future_t
        if self.dtype == np.float32:
            t, future_t = (None if times is None else split_times(times) for times in (t, future_t))
        step = offset = None
        if t is not None and is_shared(t, 2) and not (self.traced and isinstance(t, jax.Array)):
            spacing = constant_step(np.asarray(t).reshape(t.shape[-2:]))
            step = None if spacing is None else self.operand(spacing, 0)
        extent = None if self.traced else extent_of(x.values)
        if extent is not None and extent.first is not None:  # each series then has its own stretch of a shared axis
            offset = Operand(extent.first, True, extent.first.dtype)
        past = x, track(t, offset is not None, True), track(panel.exog, offset is not None, True, True)
        future = track(future_t), track(panel.future_exog)
        steps = None if panel.steps is None else Operand(panel.steps, False, panel.steps.dtype)
        return Panel(
            *past, *future, self.dtype, "any", panel.reach or 0, step, offset, False, panel.on_grid, steps
        ), extent


def over_panel(function: Partial, ranks: Sequence[int | None], panel: Panel, costly: bool, label: str) -> Outcome:
    """Call `function(rows)` with the panel of each series.

    The results are NumPy arrays, unless the inputs are traced or lie on an accelerator.

    Args:
        function: a pytree, whose leaves are its other arguments.
        ranks: how many last axes of each leaf belong to one series, so that it is shared if its other axes are of size
            one; or `None` for a leaf that has the batch's axes in front and is never shared.
        costly: a series takes far longer than one regression, so blocks are smaller.
        label: names the work while it is being compiled, or during a long run.
    """
    leaves, structure = jax.tree.flatten((function, panel))
    if replay := recall(key := replay_key(structure, leaves, ranks, panel)):
        return replay(leaves)
    batch, pairs = panel.batch, list(zip(leaves, ranks, strict=False))
    # The data and any stored solution decide where the work is done. Options follow them, unless they are traced.
    deciding = [leaf for leaf, rank in pairs if rank is None or isinstance(leaf, jax.core.Tracer)]
    traced = not all(on_host(a) for a in deciding + leaves[len(pairs) :] if isinstance(a, jax.Array)) or inside_jit()
    flattener = _Flattener(batch, jax.dtypes.canonicalize_dtype(panel.dtype) if traced else panel.dtype, traced)
    arguments = [flattener.operand(leaf, rank) for leaf, rank in pairs]
    rows, extent = flattener.rows(panel)
    operands, structure = jax.tree.flatten(
        Partial(_on_rows, jax.tree.unflatten(jax.tree_util.treedef_children(structure)[0], arguments), rows)
    )
    work = Work(structure, tuple([one.own for one in operands]), tuple([one.gappy for one in operands]), costly)
    if traced:
        lists = ([one.values for one in operands if one.own is mark] for mark in (True, False))
        outcome = with_rows(map_traced(work, *lists), panel.x.shape[-2])
    else:
        outcome, jobs = map_by_length(work, operands, rows.x.values, extent, panel.dtype, panel.device, label)
        if key is not None and outcome.by_row is None:
            keep(key, jobs, operands, leaves, panel)
    ragged = outcome.by_row if isinstance(outcome.by_row, Ragged) else None
    if len(batch) != 1:
        outcome = jax.tree.map(
            lambda a: a.reshape(batch + a.shape[1:]), outcome._replace(by_row=None) if ragged else outcome
        )
    if ragged:
        return outcome._replace(by_row=Ragged(ragged.values, panel.x.start, panel.x.length, panel.x.width))
    return outcome
