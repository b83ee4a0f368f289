"""The rows of `gpu.py`, which runs this file once for each: `gpu_rows.py NAME SERIES`.

A row prints one line of JSON when it has compiled and checked its calls, waits for a line of input, and prints another
with their times.
"""

import contextlib
import functools
import inspect
import json
import sys
import time
import warnings
from typing import Any, NamedTuple
from unittest import mock

import gpu_rivals
import jax
import numpy as np
import study_table
from timing import HORIZON, agree, medians, series

import jaxgrey as jg
from jaxgrey._runtime import accelerator, host, plan, workers
from jaxgrey._runtime.sweep import Sweep

WATER = np.array([17.2, 21.96, 22.7, 25.7, 28.74, 31.16, 33.12, 44.8, 44.6, 49.94, 57.46, 64.5])
PAPER = jg.System([[-0.25, 0.7], [0.75, -0.25]], [1.2, 0.35])
SAMPLE = 4096  # the most series whose statuses are compared


class Call(NamedTuple):
    """A function of arrays that are on the host, or are put on the device beforehand if it is `resident`."""

    function: Any
    arrays: tuple = ()
    resident: bool = False


class Row(NamedTuple):
    """Calls that give the same numbers for `size` series. The last is also what the CPU is given.

    Attributes:
        statuses: a call whose whole numbers must equal the CPU's.
        rivals: each makes a call with no arguments, whose results are those of the first series.
        ways: patches that hold while the device is used.
    """

    size: int
    calls: dict[str, Call]
    statuses: Call | None = None
    rivals: tuple[tuple[str, Any], ...] = ()
    tolerance: float = 1e-7
    ways: tuple = ()


@contextlib.contextmanager
def with_budget(budget):
    """Plan for an accelerator on which this many bytes may be used."""
    with (
        mock.patch.object(plan, "target_of", lambda _: plan.Target(False, budget)),
        mock.patch.object(plan, "plan_for", inspect.unwrap(plan.plan_for)),
    ):
        yield


def forecast(model, size, n=12, gaps=False, level=None, x=None):
    """Under `jit` with the data on the device, and from NumPy to NumPy in the library's own blocks."""
    x = series(size, n, model.outputs) if x is None else x
    if gaps:
        x[::3, 4] = np.nan
    drivers = (np.random.default_rng(1).uniform(1, 2, (size, n + HORIZON, 1)),) if model.traits.lags else ()

    def values(x, u=None):
        past, future = (None, None) if u is None else (u[:, :n], u[:, n:])
        if level:
            return jg.interval(jg.fit(model, x, exog=past), HORIZON, level, future_exog=future)
        return jg.forecast(model, x, HORIZON, exog=past, future_exog=future)

    def reasons(x, u=None):
        return jg.fit(model, x, exog=None if u is None else u[:, :n]).reason

    spoilt, *some = (a[:SAMPLE].copy() for a in (x, *drivers))
    spoilt[1::7, 2:], spoilt[2::7, 5], spoilt[3::7], spoilt[4::7, 1] = np.nan, np.inf, 0, np.nan
    calls = {"resident": Call(jax.jit(values), (x, *drivers), True), "transferred": Call(values, (x, *drivers))}
    return Row(size, calls, Call(reasons, (spoilt, *some)))


def under_jit(row, function, x, **changes):
    """A row in which one compiled function serves with transfers and without."""
    compiled = jax.jit(function)
    return row._replace(calls={"resident": Call(compiled, (x,), True), "transferred": Call(compiled, (x,))}, **changes)


def raced(size):
    row = forecast(jg.Grey(), size)
    rivals = {"kernel": gpu_rivals.gm11_kernel, "plain vmap": gpu_rivals.plain_gm11}
    return row._replace(
        rivals=tuple((k, functools.partial(v, *row.calls["resident"].arrays)) for k, v in rivals.items())
    )


def gradient(x):
    model = jg.models.imde(2)
    return under_jit(forecast(model, len(x), x=x), jax.grad(lambda x: (jg.forecast(model, x, HORIZON) ** 2).sum()), x)


def single_precision(size):
    row = forecast(jg.Grey(), size)
    x = row.calls["resident"].arrays[0].astype(np.float32)
    return under_jit(row, lambda x: jg.forecast(jg.Grey(), x, HORIZON), x, tolerance=1e-4)


def study(model, truth, t, size, rivals=(), **options):
    """The mean of each score and of the square of A, as `study_kernel` orders them. Nothing is transferred."""

    def run():
        return jg.monte_carlo(model, truth, t, key=0, replications=size, **options)

    def scores():
        found = run()
        means = [np.ravel(a) for a in (found.mean.A, found.mean.eta, found.mape_in, found.mape_out, found.ape_by_step)]
        return np.concatenate([*means, means[0] ** 2 + np.ravel(found.std.A) ** 2 * (1 - 1 / size)])[:, None]

    return Row(size, {"resident": Call(scores)}, Call(lambda: run().failures), rivals)


def papers_study(size):
    t = np.linspace(0, 5, 21)
    return study(jg.IntegralMatching(outputs=2), PAPER, t, size, noise=0.05, correlation=1)


def raced_study(size):
    def kernel():
        call = gpu_rivals.study_kernel(20 * np.exp(0.1 * np.arange(12 + HORIZON)), 1, size)
        return lambda: call().reshape(-1, 1)[: 5 + HORIZON]

    truth, rivals = jg.System(0.1, 20.0), (("kernel", kernel),)
    return study(jg.models.imde(1), truth, np.arange(12), size, rivals, noise=1, horizon=HORIZON)


def study_grid(size):
    """A table with coverage, of two estimators at two sizes and two levels of noise."""
    times, noise = {n: study_table.TIMES[n] for n in (11, 21)}, {0.25: 0.25, 1: 1}

    def table():
        options = {"noise": noise, "level": 95, "key": 0, "replications": size // 8}
        return jg.monte_carlo(study_table.MODELS, study_table.TRUTH, times, **options).table()

    def scores():
        found = table()
        return np.c_[found["bias"], found["rmse"], found["coverage"]]

    return Row(size, {"resident": Call(scores)}, Call(lambda: np.array(table()["failures"])))


def water_study():
    with jax.default_device(jax.devices("cpu")[0]):
        fit = jg.fit(jg.models.imde(3), WATER)
    return study(fit.model, fit, None, 10_000, noise=1.5)


def in_blocks(size):
    """A budget that holds about a tenth of the batch, so that there are several blocks and several groups."""
    budget = with_budget(512 * size)
    return forecast(jg.Grey(), size + size // 3 + 1, gaps=True)._replace(ways=(budget,))


def out_of_memory(size):
    """`gpu.py` gives this row a small pool, and here the plan is told of a large one. A rehearsal fakes the error."""
    row, kernel, tried = forecast(jg.Grey(), size), host._in_blocks, set()

    def watched(*arguments):
        tried.add(capacity := arguments[-1])
        if jax.default_backend() == "cpu" and capacity == max(tried):
            raise ValueError("RESOURCE_EXHAUSTED")
        return kernel(*arguments)

    def halved(x):
        values = jg.forecast(jg.Grey(), x, HORIZON)
        assert len(tried) != 1, "memory did not run out"
        return values

    ways = (
        with_budget(2**36),
        mock.patch.object(host, "_in_blocks", watched),
    )
    return Row(size, {"transferred": Call(halved, row.calls["transferred"].arrays)}, ways=ways)


def _as_for_a_cpu(program, complete, own):
    with mock.patch.object(accelerator.ArrayForm, "_rewritten", lambda self: self.program):
        return accelerator.ArrayForm(program, complete, own)


# Each form that a GPU's program gets, switched off. A form whose row is no slower without it can be deleted.
WITHOUT = {
    "formulas": lambda: mock.patch.object(accelerator, "in_formulas", lambda program: program),
    "scalars": lambda: mock.patch.object(accelerator, "form_for", accelerator.ArrayForm),
    "scans": lambda: mock.patch.object(accelerator, "form_for", _as_for_a_cpu),  # and no scalars
}


def family(model, size):
    """A check of one more family. It leaves out the call under `jit`, which takes a minute to compile for some."""
    row = forecast(model, max(size // 256, 16))
    return row._replace(calls={"transferred": row.calls["transferred"]}, tolerance=1e-6)


def without(form, name, size):
    row = ROWS[name](size)
    calls = {"resident": row.calls["resident"]}
    return Row(row.size, calls, tolerance=row.tolerance, ways=(WITHOUT[form](),))


# The most important come first, and those that compile longest come together.
# Each takes the number of series in a large batch.
ROWS = {
    "jit": raced,
    "gradient": lambda size: gradient(series(size // 4, 12)),
    "study": papers_study,
    "study-imde1": lambda size: raced_study(4 * size),
    "study-grid": study_grid,
    "water": lambda _: forecast(jg.models.imde(3), 1, x=WATER[None].copy()),
    "water-gradient": lambda _: gradient(WATER[None].copy()),
    "water-study": lambda _: water_study(),
    "float32": single_precision,
    "auto": lambda size: forecast(jg.Auto(), size // 4),
    "gaps": lambda size: forecast(jg.Grey(), size, gaps=True),
    "two-outputs": lambda size: forecast(jg.IntegralMatching(outputs=2), size // 4, 21),
    "1000-points": lambda size: forecast(jg.Grey(), max(size // 256, 16), 1000),
    "intervals": lambda size: forecast(jg.models.imde(1), size // 4, level=80),
    "blocks": in_blocks,
    "out-of-memory": out_of_memory,
}
ROWS |= {
    f"{name}/no-{form}": functools.partial(without, form, name)
    for form, names in {
        "scalars": ["jit", "gradient", "study", "auto"],
        "formulas": ["jit", "study-imde1"],
        "scans": ["jit", "1000-points"],
    }.items()
    for name in names
}
ROWS |= {
    name: functools.partial(family, model)
    for name, model in {
        "fractional": jg.models.fgm11(),
        "bernoulli": jg.models.nbgm11(),
        "second-order": jg.models.gm21(),
        "kernel": jg.models.kgm1n(),
        "lotka-volterra": jg.models.lotka_volterra(),
        "equation": jg.Equation(lambda t, y: [1, y]),
    }.items()
}


@contextlib.contextmanager
def planned_for_a_gpu(budget=2**34):
    """Have the CPU run the programs that a GPU gets."""
    planned = Sweep.planned

    def for_a_gpu(*given, **options):
        return planned(*given[:-1], given[-1]._replace(cpu=False), **options)

    with with_budget(budget), mock.patch.object(Sweep, "planned", for_a_gpu):
        yield


@contextlib.contextmanager
def on(device, *ways):
    with contextlib.ExitStack() as stack:
        for way in (jax.default_device(device), *ways):
            stack.enter_context(way)
        yield


def measure(row):
    """Yield the first calls' times once every result has been checked, and then the warm times."""
    cpu, device = jax.devices("cpu")[0], jax.devices()[0]

    def ours(call):
        arrays = jax.device_put(call.arrays, device) if call.resident else call.arrays

        def run():
            with on(device, *[planned_for_a_gpu()] * (device == cpu), *row.ways):
                # A compiled function is given device arrays in either case, or it would be compiled twice.
                sent = hasattr(call.function, "lower") and not call.resident
                found = call.function(*(jax.device_put(arrays, device) if sent else arrays))
                return jax.block_until_ready(found) if call.resident else jax.device_get(found)

        return run

    def reference(call):
        function = call.function
        if hasattr(function, "lower"):  # traced afresh, or a rehearsal would reuse the GPU's program
            function = jax.jit(functools.partial(function.__wrapped__))

        def run():
            with on(cpu):
                return jax.device_get(function(*call.arrays))

        return run

    def table(result):
        return np.concatenate([np.reshape(a, (len(a), -1)) for a in jax.tree.leaves(result)], 1)

    calls = {name: ours(call) for name, call in row.calls.items()} | {name: make() for name, make in row.rivals}
    calls["cpu"], first, found = reference([*row.calls.values()][-1]), {}, {}
    for name, call in calls.items():
        start = time.perf_counter()
        found[name] = jax.block_until_ready(call())
        first[name] = time.perf_counter() - start
    expected, sizes = table(found["cpu"]), dict.fromkeys(calls, row.size)
    for name, result in found.items():
        result = table(jax.device_get(result))
        sizes[name] = row.size * len(result) / len(expected) if name in dict(row.rivals) else row.size
        agree(name, result, expected[: round(len(expected) * sizes[name] / row.size)], row.tolerance)
    if row.statuses:
        np.testing.assert_array_equal(ours(row.statuses)(), reference(row.statuses)(), "statuses differ")
    del found, expected, result
    yield {"series": row.size, "first call s": first}
    yield {"ns a series": {name: 1e9 * seconds / sizes[name] for name, seconds in medians(calls, 5).items()}}


def main():
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jg.FitWarning)
    if len(sys.argv) == 1:
        device = jax.devices()[0]
        versions = f"Python {sys.version.split()[0]}, JAX {jax.__version__}, NumPy {np.__version__}"
        machine = {"device": device.device_kind, "platform": device.platform, "cores": workers.cores()}
        return print(json.dumps(machine | {"versions": versions, "rows": list(ROWS)}))
    steps = measure(ROWS[sys.argv[1]](int(sys.argv[2])))
    print(json.dumps(next(steps)), flush=True)
    if sys.stdin.readline():
        print(json.dumps(next(steps)), flush=True)


if __name__ == "__main__":
    main()
