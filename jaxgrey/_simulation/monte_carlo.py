"""`monte_carlo`, which runs the replications of a study in blocks and accumulates their statistics."""

import functools
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Required, TypedDict, Unpack, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, UInt32

from jaxgrey._data.panel import Panel
from jaxgrey._data.times import constant_step, in_dtype
from jaxgrey._data.types import Data, Numbers, Values, is_traced
from jaxgrey._intake.arrays import Seed
from jaxgrey._intake.call import as_panel, check_fixed_batch
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import MAX_HORIZON, Model, Models, Parameters, check_model
from jaxgrey._numerics.student import half_widths
from jaxgrey._runtime import plan, workers
from jaxgrey._runtime.devices import Devices, default_device, devices_for, halving
from jaxgrey._runtime.mapping import map_arrays, work_on
from jaxgrey._runtime.program import program_of
from jaxgrey._runtime.settings import Settings, inside_jit, needs_vmap, on_device
from jaxgrey._simulation.noise import MAX_REPLICATIONS, Sampler, read_noise
from jaxgrey._simulation.replication import Packed, Scores, Setup, Statistic, kept, scored, traced_statistics
from jaxgrey._simulation.study import Kept, Studies, Study
from jaxgrey._simulation.table import study_of
from jaxgrey._simulation.tally import Tally
from jaxgrey._simulation.truth import Course, Truth, read_truth
from jaxgrey._verbs.interval import check_levels

CPU_BLOCK = 2048
PROGRESS = "{l_bar}{bar}| {elapsed}<{remaining}"
_FIRST = np.zeros(1, np.uint32)  # the index of one replication, to trace with
# The maximum number of blocks that a device accumulates before it sends its tally to the host.
MOST_BLOCKS = 64


# A range of replications: the index of the first, and the index after the last.
Span = UInt32[Values, " 2"]


def _block(size: int, start: UInt32[Values, ""], setup: Setup) -> list[Packed]:
    """Score each model on the `size` replications that begin at index `start`."""
    return map_arrays(scored, start + jnp.arange(size, dtype=jnp.uint32), setup)


@functools.partial(jax.jit, static_argnums=0)
def with_block(size: int, tallies: list[Tally], span: Span, setup: Setup) -> list[Tally]:
    """Add the first `size` replications of a span to each model's tally."""
    wanted = span[0] + jnp.arange(size, dtype=jnp.uint32) < span[1]
    found = zip(tallies, _block(size, span[0], setup), strict=True)
    return [tally.plus(one.values, one.usable & wanted) for tally, one in found]


@functools.partial(jax.jit, static_argnums=0)
def _in_one_loop(size: int, tallies: list[Tally], span: Span, setup: Setup) -> list[Tally]:
    def step(state: tuple[Array, list[Tally]]) -> tuple[Array, list[Tally]]:
        return state[0] + size, with_block(size, state[1], jnp.stack([state[0], span[1]]), setup)

    return lax.while_loop(lambda state: state[0] < span[1], step, (span[0], tallies))[1]


def with_span(size: int, tallies: list[Tally], span: Span, setup: Setup, device: jax.Device) -> list[Tally]:
    """Add all the replications of a span to each model's tally, in blocks of this size.

    On a CPU the blocks run in one compiled loop. An accelerator would wait for the host at each iteration of such a
    loop, so its blocks are queued as separate calls instead. An empty span compiles the program and adds nothing.
    """
    if plan.target_of(device).cpu:
        return _in_one_loop(size, tallies, span, setup)
    tallies, setup = jax.device_put((tallies, setup), device)
    for start in range(span[0], max(span[1], span[0] + 1), size):
        tallies = with_block(size, tallies, np.array([start, span[1]], np.uint32), setup)
    return tallies


def empty_tallies(setup: Setup) -> tuple[list[Tally], list[Scores]]:
    """Return an empty tally for each model, and the layout that is needed to unpack each model's scores."""
    types = jax.eval_shape(functools.partial(_block, 1), np.uint32(0), setup)
    tallies = [Tally.empty(one.values.shape[1], 2 * setup.ahead.shape[1], one.values.dtype) for one in types]
    return tallies, jax.tree.map(lambda a: np.zeros((0, *a.shape[1:])), [one.layout for one in types])


def _planned(setup: Setup) -> tuple[Devices, int]:
    """Choose the devices of a study, and how many replications each computes at a time."""
    count, dtype = int(setup.replications) // jax.process_count(), setup.ahead.dtype
    costly, (work, arrays) = any(model.traits.costly for model in setup.models), work_on(scored, _FIRST, setup)
    if needs_vmap():
        return devices_for(dtype), plan.COSTLY_CAPACITY
    with jax.default_device(devices_for(dtype)[0]):
        cost = program_of(work, arrays, Settings.current(dtype)).cost(False, work.own)
    # The draws are made on the device and the scores are summed there, so nothing is transferred.
    how = plan.plan_for(
        count, cost._replace(working=cost.working + cost.moved, moved=1), costly, dtype, None, default_device()
    )
    return how.devices, how.capacity if not how.target.cpu else plan.COSTLY_CAPACITY if costly else CPU_BLOCK


def _merged(tallies: Sequence[Sequence[Tally]]) -> list[Tally]:
    """Merge several lists that each hold one tally per model into one such list."""
    return [Tally.merged(jax.tree.map(lambda *a: np.stack(a), *each)) for each in zip(*tallies, strict=True)]


def _tallies(setup: Setup, devices: Devices, bar: Any, size: int) -> tuple[list[Tally], list[Scores]]:
    """Run this process's share of the replications in blocks of this size, and move a progress bar on by one."""
    count, settings = int(setup.replications), Settings.current(setup.ahead.dtype)
    threads = workers.threads_for(devices)
    first, stop = (count * (jax.process_index() + i) // jax.process_count() for i in range(2))
    length = size * min(max((stop - first) // (2 * threads * size), 1), MOST_BLOCKS)

    def work(span: Span, device: jax.Device) -> list[Tally]:
        with on_device(settings, device):
            return jax.device_get(with_span(size, nothing, span, setup, device))

    with on_device(settings, devices[0]):
        nothing, layouts = empty_tallies(setup)
        work(np.zeros(2, np.uint32), devices[0])  # an empty span, so that it is compiled before the threads need it
    spans = [np.array([start, min(start + length, stop)], np.uint32) for start in range(first, stop, length)]
    steps = [functools.partial(work, span, devices[i % len(devices)]) for i, span in enumerate(spans)]
    totals = nothing
    for found in workers.in_order(steps, threads):
        totals = _merged([totals, found])
        bar.update(1 / len(steps))
    return _merged([totals]), layouts


def read_setup(models: Sequence[Model], course: Course, replications: int, level: float | None, *noise: Any) -> Setup:
    """Check that a study's models and options suit its truth, and collect them in a `Setup`."""
    t, path, n, dtype = np.asarray(course.t), np.asarray(course.path), len(course.t), course.path.dtype
    known, coming = (None, None) if course.exog is None else (np.asarray(course.exog[:n]), np.asarray(course.exog[n:]))
    models, outputs = tuple(map(check_model, models)), path.shape[1] if path.ndim > 1 else None
    for model in models:
        if model.outputs != outputs:
            raise ValueError(f"the model must have outputs={outputs}, as the truth has; got {model.outputs}")
        check_fixed_batch(model, as_panel(model, path[:n], t, known if model.traits.lags else None))
    truth = path.reshape(len(path), -1)
    step = constant_step(t[:, None])
    complete = not any(np.isnan(a).any() for a in (path, known) if a is not None)
    rows = Panel(truth[:n], in_dtype(t[:, None], dtype), known, None, coming, dtype, step=step, complete=complete)
    quantiles = None if level is None else half_widths(*check_levels([level]))
    shared = models, tuple(map(course.true_params, models)), rows, course.drawing, quantiles
    models, truths, rows, drawing, quantiles = jax.tree.map(
        lambda a: np.asarray(a, dtype if np.asarray(a).dtype.kind == "f" else None), shared
    )
    count = np.uint32(whole("replications", replications, 1, MAX_REPLICATIONS))
    return Setup(models, truths, rows, truth[n:], read_noise(path[:n].shape, dtype, *noise), count, drawing, quantiles)


def _run(setup: Setup, size: int | None, keep: int, bar: Any) -> list[tuple[Tally, Scores, Kept | None]]:
    """Each model's tally, the layout of its scores, and the first replications if any are to be kept."""
    devices, planned = _planned(setup)
    tallies, layouts = halving(functools.partial(_tallies, setup, devices, bar), size or planned)
    if jax.process_count() > 1:
        from jax.experimental.multihost_utils import process_allgather

        with jax.enable_x64(True):
            tallies = list(map(Tally.merged, process_allgather(tallies)))
    indices = np.arange(min(keep, int(setup.replications)), dtype=np.uint32)
    first = map_arrays(kept, indices, setup, setup.ahead.dtype) if keep else [None] * len(tallies)
    return list(zip(tallies, layouts, first, strict=True))


Level = Numbers | Callable[[np.ndarray], Numbers]  # of noise


class _Options(TypedDict, total=False):
    key: Required[Seed]
    replications: int
    horizon: int
    level: float | None
    correlation: Numbers | None
    sampler: Sampler | None
    exog: Data | None
    block_size: int | None
    keep: int
    statistic: Statistic | None


@overload
def monte_carlo(
    model: Model[Parameters], system: Truth, t: Data | None = None, *, noise: Level, **options: Unpack[_Options]
) -> Study[Parameters]: ...
@overload
def monte_carlo(
    model: Sequence[Model[Parameters]],
    system: Truth,
    t: Data | None = None,
    *,
    noise: Level,
    **options: Unpack[_Options],
) -> list[Study[Parameters]]: ...
@overload
def monte_carlo(
    model: Mapping[Any, Model[Parameters]], system: Truth, t: Any = None, *, noise: Any, **options: Unpack[_Options]
) -> Studies[Parameters]: ...
@overload
def monte_carlo(
    model: Model[Parameters], system: Truth, t: Mapping[Any, Any], *, noise: Any, **options: Unpack[_Options]
) -> Studies[Parameters]: ...
@overload
def monte_carlo(
    model: Model[Parameters], system: Truth, t: Any = None, *, noise: Mapping[Any, Any], **options: Unpack[_Options]
) -> Studies[Parameters]: ...
def monte_carlo(
    model: Models,
    system: Truth,
    t: Data | Mapping[Hashable, Data] | None = None,
    *,
    noise: Level | Mapping[Hashable, Level],
    key: Seed,
    replications: int = 1000,
    horizon: int = 10,
    level: float | None = None,
    correlation: Numbers | None = None,
    sampler: Sampler | None = None,
    exog: Data | None = None,
    block_size: int | None = None,
    keep: int = 0,
    statistic: Statistic | None = None,
) -> Study | list[Study] | Studies:
    """Run a Monte Carlo study: fit a model to many noisy copies of a known path, and summarise the results.

    Memory use does not grow with the number of replications. If several models are given, all are fitted to the same
    noisy series. The work is spread over the local devices. If `jax.distributed` is initialised it is also spread over
    the processes, each of which must then make the same call.

    Args:
        model: a model, or a list or a dict of models.
        system: the truth: a `System`, the `Fit` of one series, a JAX function of a single time, or a `Drawn`.
        t: the increasing times of the observations, `(n,)`. For a `Fit`, the default is its own times. A dict of
            them gives a case for each.
        noise: the standard deviation of the observation noise: a number, one for each variable, or any array that
            broadcasts against the observed path, or a function of that path. A dict of them gives a case for each.
        key: a JAX random key, or an integer seed. With the same key and options, `simulate` gives the same series.
        replications: how many noisy series to draw and fit.
        horizon: how many steps after the last time in t are forecast and scored.
        level: the level in percent of the intervals whose coverage the table gives. By default it gives none.
        correlation: the correlation between the noise of different variables: a number, or a `(d, d)` matrix.
        sampler: a function `sampler(key, (n, d))` whose draws are used in place of standard normal ones.
        exog: the drivers of the truth or of a model, `(n + horizon, p)`.
        block_size: how many replications a device computes at a time. It affects the results only through rounding.
        keep: how many of the first replications to return in full, in `Study.kept`.
        statistic: a JAX function from one replication's `Fit` to any pytree of numbers. Its mean and standard deviation
            are returned in `Study.statistic`.

    Returns:
        `Studies` if any argument is a dict. Otherwise a `Study`, or a list of them for a list of models.

    Examples:
        >>> study = jg.monte_carlo(jg.models.imde(1), jg.System(0.1, 20.0), np.arange(8), noise=0.5, key=0)
        >>> round(float(study.mean.A), 2), round(float(study.std.A), 3)
        (0.1, 0.003)
    """
    listed: Any = dict(enumerate(model)) if isinstance(model, Sequence) else model
    grid = [isinstance(given, Mapping) for given in (listed, t, noise)]
    models: dict[Any, Any]
    models, times, noises = (
        dict(given) if isinstance(given, Mapping) else {None: given} for given in (listed, t, noise)
    )
    if not (models and times and noises):
        raise ValueError("expected one or more models, times and levels of noise; got none")
    if statistic is not None and not callable(statistic):
        raise TypeError(f"statistic must be a function of a Fit; got {statistic!r}")
    size, keep = None if block_size is None else whole("block_size", block_size, 1, 2**24), whole("keep", keep, 0)
    traced = is_traced([system, exog, key, correlation, *models.values(), *times.values(), *noises.values()])
    setups, found = {}, {}
    for when, own in times.items():
        if (
            traced
            or inside_jit()
            or (course := read_truth(system, own, exog, whole("horizon", horizon, 1, MAX_HORIZON))).traced
            or is_traced(course.path)
        ):
            raise TypeError("monte_carlo runs its own loop, so it cannot be traced; use jg.simulate and jg.fit instead")
        statistics: tuple[Any, ...] = ()
        for label, sd in noises.items():
            if callable(sd) and course.drawing is not None:
                raise TypeError("a Drawn has no one path for the noise to be a function of; give the noise as numbers")
            sd = sd(np.asarray(course.path[: len(course.t)])) if callable(sd) else sd
            setup = read_setup(list(models.values()), course, replications, level, sd, correlation, sampler, key)
            statistics = statistics or (traced_statistics(setup, statistic) if statistic else ())
            setups[when, label] = setup.replace(statistics=statistics)
    with workers.progress_bar("monte carlo", len(setups), bar_format=PROGRESS) as bar:
        for labels, setup in setups.items():
            for k, (name, results) in enumerate(zip(models, _run(setup, size, keep, bar), strict=True)):
                usual = setup.models[k].name, len(setup.rows.x), float(setup.noise.sd.mean())
                case = tuple(own if many else one for own, one, many in zip((name, *labels), usual, grid, strict=True))
                found[name, *labels] = study_of(setup, k, *results, case)
    cases = {tuple(itertools.compress(one, grid)): found[one] for one in itertools.product(models, times, noises)}
    if not any(isinstance(given, Mapping) for given in (model, t, noise)):
        return list(cases.values()) if grid[0] else cases[()]
    return Studies({labels if len(labels) > 1 else labels[0]: study for labels, study in cases.items()})
