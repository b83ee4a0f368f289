"""A shortcut for a small call that has the same shapes as an earlier one.

Planning a call takes several times as long as computing a few series, and the plan does not depend on the values. So it
is cached, and the next such call goes straight to its kernel.
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from jaxgrey._data.panel import Outcome, Panel
from jaxgrey._data.series import with_rows
from jaxgrey._runtime.devices import default_device
from jaxgrey._runtime.groups import TRIM_ROWS, Operand, to_width
from jaxgrey._runtime.host import Job
from jaxgrey._runtime.plan import BULK_SERIES
from jaxgrey._runtime.settings import Settings, default_for, plainly
from jaxgrey._runtime.traced import inside_jit

MOST_REPLAYS = 256


class Replay:
    """The cached plan of a call that fits in one block: its kernel, and the layout of each input array."""

    def __init__(self, job: Job, operands: Sequence[Operand], panel: Panel):
        self.kernel, self.job_is_quick = job.kernel(False, job.blocks.capacity), job.quick
        self.name, self.operations = job.name, job.operations
        self.settings = {
            "enable_x64": job.settings.enable_x64,
            "default_device": default_for(job.devices[0]),
        }  # the key has the rest
        self.batch, self.size, self.rows = panel.batch, job.group.size, panel.x.shape[-2]
        own = zip([one for one in operands if one.own], job.group.own, strict=True)
        self.width = next(shape[0] for one, (shape, _) in own if one.along_time)
        self.layouts = [(one.own, one.values.shape, one.dtype, one.along_time) for one in operands]

    @property
    def holds(self) -> bool:
        """Whether the plan is still valid, which ends when the program moves from its quick kernel to the full one."""
        return self.kernel.program.tier.is_quick(self.size, self.operations) == self.job_is_quick

    def __call__(self, leaves: Sequence[np.ndarray]) -> Outcome:
        lists: tuple[list[np.ndarray], list[np.ndarray]] = [], []
        for leaf, (own, shape, dtype, along_time) in zip(leaves, self.layouts, strict=True):
            values = (
                leaf if leaf.shape == shape and leaf.dtype == dtype else leaf.reshape(shape).astype(dtype, copy=False)
            )
            lists[not own].append(to_width(values, self.width) if along_time else values)
        with plainly(**self.settings):
            outputs: Any = self.kernel(*lists, self.name)
        outcome = self.kernel.program.structure.unflatten([a.reshape(self.batch + a.shape[1:]).copy() for a in outputs])
        return outcome if isinstance(outcome.values, np.ndarray) else with_rows(outcome, self.rows)


_KEPT: dict[Hashable, Replay] = {}


def replay_key(structure: Any, leaves: Sequence[Any], ranks: Sequence[int | None], panel: Panel) -> Hashable | None:
    """The cache key of a call. It is `None` if the plan may depend on the values, or an input is not NumPy's."""
    if not isinstance(panel.x, np.ndarray) or panel.x.shape[-2] > TRIM_ROWS or math.prod(panel.batch) >= BULK_SERIES:
        return None
    if panel.t is not None or panel.future_t is not None or not all(type(leaf) is np.ndarray for leaf in leaves):
        return None
    if inside_jit():
        return None
    kinds = tuple([(leaf.shape, leaf.dtype) for leaf in leaves])
    return structure, kinds, tuple(ranks), Settings.current(), default_device()


def recall(key: Hashable | None) -> Replay | None:
    """The cached plan for a key, if there is a valid one."""
    replay = _KEPT.get(key)
    return replay if replay is not None and replay.holds else None


def keep(key: Hashable, jobs: Sequence[Job], operands: Sequence[Operand], leaves: Sequence[Any], panel: Panel) -> None:
    """Cache the plan of a call, if it was one block on a CPU, allowed for gaps, and broadcast no array."""
    job = jobs[0]
    one_block = len(jobs) == 1 and 0 < job.group.size <= job.blocks.length and not job.group.exact and job.target.cpu
    sizes = [one.values.size if isinstance(one.values, np.ndarray) else None for one in operands]
    if one_block and sizes == [leaf.size for leaf in leaves]:
        if len(_KEPT) >= MOST_REPLAYS:
            _KEPT.clear()
        _KEPT[key] = Replay(job, operands, panel)
