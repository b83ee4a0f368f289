"""What an H100 would have to do for each kind of work, by XLA's GPU compiler. Run it by `make gpu`.

Nothing runs on a GPU here, and the counts are not times. It fails if a count passes its bound.
"""

import functools
import inspect
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

from gpu_compiler import Compiled  # before JAX

# isort: split
import jax
import numpy as np
from presets import preset
from timing import HORIZON, missed, run, series

import jaxgrey as jg
from jaxgrey._runtime import host, plan, workers
from jaxgrey._simulation import monte_carlo

SIZE = 2**18
DEVICE = plan.Target(False, 2**34)  # what is planned for on a device with 80 GB

# NVIDIA's figures for the H100 SXM: bytes a second, and instructions a second, with a multiply-add as one.
BANDWIDTH, RATES = 3.35e12, {"float64": 34e12 / 2, "float32": 67e12 / 2}

MODELS = {
    "gm11": jg.models.gm11(),
    "imde(1)": jg.models.imde(1),
    "imde(3)": jg.models.imde(3),
    "dgm11": jg.models.dgm11(),
    "fgm11": jg.models.fgm11(),
    "nbgm11": jg.models.nbgm11(),
    "verhulst": jg.models.verhulst(),
    "Auto": jg.Auto(),
}
TWO_OUTPUTS = jg.IntegralMatching(outputs=2)

# The most launches, bytes written a series, and waits for the host.
COMPLETE, GAPS, GRADIENT, SEVERAL = (8, 400, 1), (24, 1200, 1), (16, 1000, 2), (24, 2000, 4)
# The same for the program that a CPU gets, which an accelerator's must not be worse than.
CPU_FORM = json.loads(Path(__file__).with_name("gpu_cpu_form.json").read_text(encoding="utf-8"))
PUBLISHED = [name for name in jg.models.__all__ if name not in ("naive", "drift", "linear_trend")]


class Stopped(Exception):
    """Carries the compiled block out of a call, which would next have run it."""


def batch(model, dtype, n=12, gaps=False, size=SIZE):
    """Data for a model, and the keyword arguments for its drivers. Only JAX arrays are computed in float32."""
    x = series(1, n, model.outputs)
    x[:, 3] *= np.nan if gaps else 1
    drivers = {"exog": np.ones((n, 1)), "future_exog": np.ones((HORIZON, 1))} if model.traits.lags else {}

    def many(a):
        a = np.broadcast_to(a, (size, *a.shape))
        return a if dtype == "float64" else jax.numpy.asarray(a, dtype)

    return many(x[0]), jax.tree.map(many, drivers)


def first_block(call):
    """The first block of host data, or of a study, that a call would send to the device."""

    def block(function, arguments):
        raise Stopped(Compiled(function, *arguments))

    def replications(size, *arguments, run=monte_carlo.with_block):
        raise Stopped(Compiled(functools.partial(run, size), *arguments))

    with (
        mock.patch.object(plan, "target_of", lambda _: DEVICE),
        mock.patch.object(workers, "threads_for", lambda _: 1),
        mock.patch.object(host, "compile_block", block),
        mock.patch.object(plan, "plan_for", inspect.unwrap(plan.plan_for)),
        mock.patch.object(monte_carlo, "with_block", replications),
    ):
        try:
            call()
        except Stopped as stopped:
            return stopped.args[0]


def traced(function, *arguments):
    """A caller's own program. It has a branch for complete data and a larger one for gaps."""
    with mock.patch.object(plan, "target_of", lambda _: DEVICE):
        return Compiled(function, *arguments)


def host_block(model, dtype, **shape):
    x, drivers = batch(model, dtype, **shape)
    return first_block(lambda: jg.forecast(model, x, HORIZON, **drivers))


def under_jit(model, dtype, transform=lambda forecast: forecast, **shape):
    with jax.enable_x64(dtype == "float64"):
        return traced(transform(lambda x: jg.forecast(model, x, HORIZON)), batch(model, dtype, **shape)[0])


def line(name, compiled, dtype, bounds, pick=max, spills=np.inf, size=SIZE):
    """A row of the table, and whether it keeps to its bounds."""
    counts = compiled.counts(pick)
    found, (registers, spilled) = (counts.launches, counts.written / size, counts.waits), counts.registers()
    least = max((compiled.read + counts.written) / BANDWIDTH, counts.arithmetic / RATES[dtype]) / size
    figures = f"{found[0]:9}{found[1]:9,.0f}{found[2]:7}{counts.arithmetic / size:12,.0f}{registers:11}{spilled:8}"
    kept = spilled <= spills and all(value <= most for value, most in zip(found, bounds, strict=True))
    return f"{name:40}{dtype:9}{figures}{1e9 * least:10.2f}{compiled.seconds:9.1f}", kept


def table(rows, cases):
    """Print the rows of some cases, which are compiled side by side."""
    columns = "launches    bytes  waits  arithmetic  registers  spills  least ns  compile s"
    print(f"  {'bytes, arithmetic and least ns are a series':50}{columns}")
    with ProcessPoolExecutor(workers.cores(), multiprocessing.get_context("spawn")) as pool:
        for lines in pool.map(rows, *zip(*cases, strict=True)):
            for text, kept in lines:
                print(f"  {text}   {'ok' if kept else 'MISSED'}", flush=True)
                missed.extend([text[:49].strip()] * (not kept))


def forecast_rows(name, dtype):
    model, whole = MODELS[name], under_jit(MODELS[name], dtype)
    return [
        line(f"{name}, a host block", host_block(model, dtype), dtype, COMPLETE, spills=0),
        line(f"{name}, under jit", whole, dtype, COMPLETE, min, spills=0),
        line(f"{name}, a host block with gaps", host_block(model, dtype, gaps=True), dtype, GAPS),
        line(f"{name}, under jit with gaps", whole, dtype, GAPS),
    ]


def forecasts():
    """2^18 series of 12 points, 6 steps ahead"""
    table(forecast_rows, [(name, dtype) for dtype in RATES for name in MODELS])


def study_block(dtype):
    """One block of the paper's study: two outputs at 21 times, and 10 steps ahead."""
    system = jg.System([[-0.25, 0.7], [0.75, -0.25]], [1.2, 0.35])
    options = {"noise": 0.1, "correlation": 1, "key": 0, "replications": SIZE}
    with jax.enable_x64(dtype == "float64"):
        return first_block(lambda: jg.monte_carlo(TWO_OUTPUTS, system, jax.numpy.linspace(0, 5, 21), **options))


def larger_rows(kind, dtype):
    if kind == "gradient":
        whole = under_jit(MODELS["gm11"], dtype, lambda forecast: jax.grad(lambda x: (forecast(x) ** 2).sum()))
        ways = {"": min, " with gaps": max}
        return [line(f"the gradient of gm11{way}", whole, dtype, GRADIENT, pick) for way, pick in ways.items()]
    if kind == "two outputs":
        return [
            line("two outputs, 21 points, a host block", host_block(TWO_OUTPUTS, dtype, n=21), dtype, SEVERAL),
            line("two outputs, 21 points, under jit", under_jit(TWO_OUTPUTS, dtype, n=21), dtype, SEVERAL, min),
        ]
    if kind == "monte carlo":
        launches, written, _ = CPU_FORM[f"monte carlo, {dtype}"]
        return [line("a block of the paper's study", study_block(dtype), dtype, (launches, written / 10, 1))]
    blocks = {way: host_block(MODELS["gm11"], dtype, n=1000, gaps=bool(way), size=4096) for way in ("", " with gaps")}
    return [line(f"gm11, 1,000 points{way}", one, dtype, (64, np.inf, 0), size=4096) for way, one in blocks.items()]


def larger():
    """gradients, several outputs, Monte Carlo and long series"""
    table(
        larger_rows, [(kind, dtype) for dtype in RATES for kind in ("gradient", "two outputs", "monte carlo", "long")]
    )


def preset_rows(name, gaps):
    label = name + " with gaps" * gaps
    return [
        line(label, host_block(preset(name), "float64", gaps=gaps, size=2**14), "float64", CPU_FORM[label], size=2**14)
    ]


def presets():
    """every published model as a host block, which must be no worse than the program that a CPU gets"""
    table(preset_rows, [(name, False) for name in PUBLISHED])


def presets_with_gaps():
    """the same, with gaps"""
    table(preset_rows, [(name, True) for name in PUBLISHED])


if __name__ == "__main__":
    run(forecasts, larger, presets, presets_with_gaps)
