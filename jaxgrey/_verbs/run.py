"""The engine's entry point: a task, a model and a panel in, an outcome for each series out."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import find_top_trace

from jaxgrey._model.options import parts, slots
from jaxgrey._runtime.workers import local_devices
from jaxgrey._verbs.blocks import run_blocks
from jaxgrey._verbs.intake import is_traced, on_host
from jaxgrey._verbs.panel import Panel, Ragged, core_shape, dense, is_shared, namespace
from jaxgrey._verbs.task import Arguments, Outcome, Task, batch_kernel

TRACED_LANE_VALUES = 2**15  # under a caller's jit each operation is its own kernel, so groups are larger

_probe = jax.jit(lambda: True)


def inside_jit() -> bool:
    """Whether the caller is being compiled, in which case even constants are traced."""
    return type(find_top_trace(())).__name__ != "EvalTrace" and isinstance(_probe(), jax.core.Tracer)


def hyperparameter_ranks(model: Any) -> dict[int, int]:
    """By leaf index, how many trailing axes of a hyperparameter belong to one series."""
    return {slot.leaf: slot.rank for slot in slots(model)}


def _arguments(model: Any, panel: Panel, on_device: bool) -> Arguments:
    """Flatten the batch axes, and set aside what all series share."""
    batch, ranks = panel.batch, hyperparameter_ranks(model)
    size, arguments = math.prod(batch), Arguments({}, {})
    given = [(name, track, 2) for name, track in panel.tracks.items()]
    given += [(str(i), leaf, ranks.get(i, np.ndim(leaf))) for i, leaf in enumerate(parts(model).leaves)]
    for name, value, rank in given:
        if isinstance(value, Ragged) and not on_device:
            arguments.own[name] = Ragged(value.values, np.ravel(value.start), np.ravel(value.length), value.width)
            continue
        value = dense(value)
        value = value if on_device and isinstance(value, jax.Array) else np.asarray(value)
        if value.dtype.kind != "f" and (int(name) in ranks if name.isdigit() else on_device):
            value = value.astype(panel.dtype)  # integer data in host memory is converted block by block
        rank = min(rank, value.ndim)
        core = core_shape(value, rank)
        if name != "x" and is_shared(value, rank):
            arguments.shared[name] = value.reshape(core)
        else:
            whole = value if value.shape == batch + core else namespace(value).broadcast_to(value, batch + core)
            arguments.own[name] = whole.reshape(size, *core)
    return arguments


def _on_device(task: Task, model: Any, panel: Panel) -> Outcome:
    """One compiled call that follows the caller's dtype, device and transformations."""
    arguments = _arguments(model, panel, True)
    size, n, d = arguments.own["x"].shape
    whole = jax.default_backend() != "cpu" or len(local_devices()) > 1
    lanes = max(size, 1) if whole else max(TRACED_LANE_VALUES // (n * d), 1)
    kernel = batch_kernel(task, parts(model).structure, jax.dtypes.canonicalize_dtype(panel.dtype), lanes)
    sharding = jax.typeof(arguments.own["x"]).sharding
    if sharding.mesh.explicit_axes:  # vmapped kernels need automatic axes
        out = jax.NamedSharding(sharding.mesh, jax.P(sharding.spec[0]))
        kernel = jax.sharding.auto_axes(kernel, out_sharding=out)
    return kernel(*jax.tree.map(jnp.asarray, arguments))


def run(task: Task, model: Any, panel: Panel, label: str | None = None, costly: bool = False) -> Outcome:
    """Apply a task to every series. Results are NumPy arrays unless the work had to stay on a device.

    A `label` names the progress bar of a long run. A `costly` task takes smaller blocks.
    """
    arrays = [leaf for leaf in jax.tree.leaves(panel) if isinstance(leaf, jax.Array)]
    if is_traced(parts(model).leaves) or not all(map(on_host, arrays)) or inside_jit():
        outcome = _on_device(task, model, panel)
    else:
        devices = local_devices() if panel.device in (None, "any") else (panel.device,)
        outcome = run_blocks(
            task,
            parts(model).structure,
            _arguments(model, panel, False),
            panel.dtype,
            devices,
            costly or model.costly,
            label,
        )
        if isinstance(outcome.aligned, Ragged):
            aligned = Ragged(outcome.aligned.values, panel.x.start, panel.x.length, panel.x.width)
            return _unflatten(outcome._replace(aligned=None), panel)._replace(aligned=aligned)
    return _unflatten(outcome, panel)


def _unflatten(outcome: Outcome, panel: Panel) -> Outcome:
    batch = panel.batch
    leaves, structure = jax.tree.flatten(outcome)
    return jax.tree.unflatten(structure, [a.reshape(batch + a.shape[1:]) for a in leaves])


def deliver(tree: Any, panel: Panel) -> Any:
    """Results as the kind of array that came in."""
    if panel.device is None and isinstance(tree, np.ndarray):
        return tree if tree.ndim else tree[()]
    if panel.device is None:
        return jax.tree.map(lambda a: a[()] if isinstance(a, np.ndarray) and not a.ndim else a, tree)
    device = None if panel.device == "any" else panel.device
    return jax.tree.map(lambda a: a if isinstance(a, jax.Array) else jax.device_put(a, device), tree)
