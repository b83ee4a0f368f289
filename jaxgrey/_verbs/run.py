"""The engine's entry point: a task, a model and a panel in, an outcome for each series out."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxgrey._families.grey import Grey
from jaxgrey._model.hyperparameters import parts
from jaxgrey._model.protocol import Model
from jaxgrey._runtime.program import Work
from jaxgrey._runtime.traced import inside_jit, map_traced
from jaxgrey._runtime.workers import local_devices
from jaxgrey._verbs.arrays import is_traced, on_host
from jaxgrey._verbs.groups import run_groups
from jaxgrey._verbs.intake import MAX_HORIZON
from jaxgrey._verbs.panel import Panel, Ragged, core_shape, dense, is_shared, namespace
from jaxgrey._verbs.rows import Held
from jaxgrey._verbs.task import GAPPY, Arguments, Outcome, PerSeries, Task
from jaxgrey._verbs.tasks import reach_task, with_rows
from jaxgrey._verbs.times import constant_step, split_times

TRACED_REACH = 64  # steps, where the times are not known until run time


def leaf_ranks(model: Model) -> tuple[int, ...]:
    """How many trailing axes of each of a model's leaves belong to one series."""
    leaves, _, slots = parts(model)
    ranks = [np.ndim(leaf) for leaf in leaves]
    for slot in slots:
        ranks[slot.leaf] = min(slot.rank, ranks[slot.leaf])
    return tuple(ranks)


def _arguments(
    model: Model, ranks: Sequence[int], held: list[Any], panel: Panel, dtype: np.dtype, on_device: bool
) -> Arguments:
    """Flatten the batch axes, and set aside what all series share. The series' own data is converted block by block."""
    batch, arguments = panel.batch, Arguments({}, {})

    def add(name: str, value: Any, rank: int, own: bool, convert: bool) -> None:
        if isinstance(value, Ragged) and not on_device:
            arguments.own[name] = Ragged(value.values, np.ravel(value.start), np.ravel(value.length), value.width)
            return
        value = dense(value)
        value = value if on_device and isinstance(value, jax.Array) else np.asarray(value)
        core, shared = core_shape(value, rank), not own and is_shared(value, rank)
        if name == "t" and shared and isinstance(value, np.ndarray):
            step = constant_step(value.reshape(core))
            arguments.shared.update({} if step is None else {"step": step.astype(dtype)})
        if (convert or value.dtype.kind not in "iub") and value.dtype != dtype and (shared or on_device):
            value = value.astype(dtype)
        if shared:
            arguments.shared[name] = value.reshape(core)
        else:
            whole = value if value.shape == batch + core else namespace(value).broadcast_to(value, batch + core)
            arguments.own[name] = whole.reshape(math.prod(batch), *core)

    for name, track in panel.tracks.items():
        add(name, split_times(track) if dtype == np.float32 and name.endswith("t") else track, 2, name == "x", True)
    leaves, _, slots = parts(model)
    numbers = {slot.leaf for slot in slots}  # other whole numbers inside a model stay as they are
    for i, (leaf, rank) in enumerate(zip(leaves, ranks, strict=True)):
        whole_number = i in numbers and not isinstance(leaf, jax.Array) and np.asarray(leaf).dtype.kind != "f"
        add(str(i), np.asarray(leaf, dtype) if whole_number else leaf, rank, False, i in numbers)
    for i, leaf in enumerate(held, len(leaves)):
        add(str(i), leaf, np.ndim(leaf) - len(batch), True, False)
    return arguments


def run(
    task: Task,
    model: Model,
    panel: Panel,
    label: str | None = None,
    costly: bool = False,
    held: Held | None = None,
    ranks: Sequence[int] | None = None,
) -> Outcome:
    """Apply a task to every series. Results are NumPy arrays unless the work had to stay on a device.

    Args:
        label: names the progress bar of a long run.
        costly: the task takes far longer than one regression, and so smaller blocks.
        held: what is known of the solution. Its leaves have the batch's axes in front.
        ranks: those of the model's leaves, if they are not its `leaf_ranks`.
    """
    (leaves, structure, _), (known, layout) = parts(model), jax.tree.flatten(held)
    if panel.future_t is not None and panel.reach is None:
        panel = reaching(model, panel, (reach_task,), panel.future_t.shape[-2])
    work = Work(PerSeries(task, structure, layout, panel.reach or 0), GAPPY, costly or model.costly)
    ranks, n = leaf_ranks(model) if ranks is None else ranks, panel.x.shape[-2]
    arrays = [leaf for leaf in jax.tree.leaves(panel) + known if isinstance(leaf, jax.Array)]
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves) or not all(map(on_host, arrays)) or inside_jit():
        arguments = _arguments(model, ranks, known, panel, jax.dtypes.canonicalize_dtype(panel.dtype), True)
        return _unflatten(with_rows(map_traced(work, *arguments), n), panel)
    devices = local_devices() if panel.device in (None, "any") else (panel.device,)
    arguments = _arguments(model, ranks, known, panel, panel.dtype, False)
    outcome = run_groups(work, arguments, panel.dtype, devices, label)
    if isinstance(outcome.aligned, Ragged):
        aligned = Ragged(outcome.aligned.values, panel.x.start, panel.x.length, panel.x.width)
        return _unflatten(outcome._replace(aligned=None), panel)._replace(aligned=aligned)
    return _unflatten(outcome, panel)


def reaching(model: Model, panel: Panel, task: Task, horizon: int) -> Panel:
    """The panel with its `reach`, from a task that gives the steps that a series needs."""
    if not model.stepped:
        return panel
    steps = run(task, Grey(), panel.replace(exog=None, future_exog=None, reach=0)).values  # it reads no model
    if is_traced(steps):
        return panel.replace(reach=max(TRACED_REACH, panel.x.shape[-2] + horizon))
    most = int(np.max(np.nan_to_num(np.asarray(steps)), initial=0).clip(0, MAX_HORIZON))
    return panel.replace(reach=most and 1 << (most - 1).bit_length())  # so that few are compiled


def _unflatten(outcome: Outcome, panel: Panel) -> Outcome:
    batch = panel.batch
    if len(batch) == 1:
        return outcome
    leaves, structure = jax.tree.flatten(outcome)
    return jax.tree.unflatten(structure, [a.reshape(batch + a.shape[1:]) for a in leaves])


def deliver(tree: PyTree, panel: Panel) -> PyTree:
    """Results as the kind of array that came in."""
    if panel.device is None and isinstance(tree, np.ndarray):
        return tree if tree.ndim else tree[()]
    if panel.device is None:
        return jax.tree.map(lambda a: a[()] if isinstance(a, np.ndarray) and not a.ndim else a, tree)
    device = None if panel.device == "any" else panel.device
    return jax.tree.map(lambda a: a if isinstance(a, jax.Array) else jax.device_put(a, device), tree)
