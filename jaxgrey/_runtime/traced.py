"""Runs work on arrays that are traced or on a device, so that the caller's transformations pass through it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxgrey._runtime import plan
from jaxgrey._runtime.compiling import note_slower_path
from jaxgrey._runtime.devices import is_out_of_memory, local_devices
from jaxgrey._runtime.program import INSIDE_PROGRAM, Arrays, Work, WorkProgram, program_of, signature
from jaxgrey._runtime.settings import UNSTABLE, Settings
from jaxgrey._runtime.sweep import in_groups
from jaxgrey._runtime.workers import check_process

_probe = jax.jit(lambda: True)


def is_eager() -> bool:
    """Whether it is known that no transformation at all is under way, and so that nothing is traced."""
    check_process()
    return UNSTABLE and type(_top_trace()(())).__name__ == "EvalTrace"


@functools.cache
def _top_trace() -> Callable[[Any], Any]:
    from jax.extend.core import find_top_trace

    return find_top_trace


def inside_jit() -> bool:
    """Whether the caller is being compiled, in which case even constants are traced."""
    return not is_eager() and isinstance(_probe(), jax.core.Tracer)


def map_traced(work: Work, own: Arrays, shared: Arrays) -> PyTree:
    """The work's result for each series, which the first axis of the `own` arrays runs over."""
    own, shared = list(map(jnp.asarray, own)), list(map(jnp.asarray, shared))
    if INSIDE_PROGRAM.get():  # a model's own code has called a verb
        return jax.vmap(lambda one: work(one, shared))(own)
    first = own[0]
    if len(first) >= plan.BULK_SERIES:
        note_slower_path()
    eager = not any(isinstance(a, jax.core.Tracer) for a in [*own, *shared]) and not inside_jit()
    target = plan.target_of(next(iter(first.sharding.addressable_devices)) if eager else local_devices()[0])
    while True:
        try:
            result = _with_automatic_axes(functools.partial(_map, work, target), first)(own, shared)
            return jax.block_until_ready(result) if eager and not target.cpu else result
        except Exception as error:
            if not (eager and is_out_of_memory(error) and target.budget > plan.LEAST_BUDGET):
                raise
            target = target._replace(budget=target.budget // 2)


def _with_automatic_axes(function: Callable[[Arrays, Arrays], PyTree], like: jax.Array) -> Callable[..., PyTree]:
    """Leave the sharding of intermediates to the compiler, and shard the results' batch as that of `like`."""
    sharding = jax.typeof(like).sharding
    if not sharding.mesh.explicit_axes:
        return function
    out = jax.NamedSharding(sharding.mesh, jax.P(sharding.spec[0]))
    return jax.sharding.auto_axes(function, axes=sharding.mesh.explicit_axes, out_sharding=out)


def program_for(work: Work, own: Arrays, shared: Arrays) -> WorkProgram:
    """The program of one series, under this thread's settings."""
    return program_of(work, signature(own, 1), signature(shared, 0), Settings.current())


def _map(work: Work, target: plan.Target, own: Arrays, shared: Arrays) -> PyTree:
    program = program_for(work, own, shared)
    traced = program.traced(False)
    # The primitive would hide a side effect, or a traced value that a caller's function closes over.
    if not UNSTABLE or traced.effects or any(isinstance(constant, jax.core.Tracer) for constant in traced.consts):
        lanes = plan.lanes_for(program.cost(False, program.own).working, target, False)
        return _stable(work, lanes if len(local_devices()) == 1 else plan.MOST_LANES**2)(own, shared)
    from jaxgrey._runtime.primitive import Mapping

    mapping = Mapping(program, program.own, (False,) * len(program.outputs), target)
    return jax.tree.unflatten(program.structure, mapping.over([*own, *shared]))


@functools.lru_cache(maxsize=512)
def _stable(work: Work, lanes: int) -> Callable[[Arrays, Arrays], PyTree]:
    return jax.jit(functools.partial(in_groups, work.__call__, lanes=lanes))
