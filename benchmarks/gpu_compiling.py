"""How long XLA takes to compile for an H100, in CPU seconds. It needs no GPU, and runs where `make gpu` does."""

import contextlib
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

from gpu_compiler import cpu_seconds  # before JAX

# isort: split
import gpu
import gpu_census
import gpu_rivals
import gpu_rows
import jax
import numpy as np
from timing import HORIZON, medians, run, series, target

import jaxgrey as jg
from jaxgrey._runtime import plan, workers

CORES = 16  # of the machine that `gpu.py` must be done on in 8 minutes
JOBS = {
    "Auto under jit": lambda x: jg.forecast(jg.Auto(), x, HORIZON),
    "the gradient of imde(2)": jax.grad(lambda x: (jg.forecast(jg.models.imde(2), x, HORIZON) ** 2).sum()),
}


def afresh(function, cases, processes=1):
    """The function's result for each case, from a process that has compiled nothing."""
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        yield from pool.map(function, *zip(*cases, strict=True))


def compile_job(name, on_cpu):
    jax.config.update("jax_enable_x64", True)
    x, start = np.broadcast_to(np.ones(12), (gpu_census.SIZE, 12)), cpu_seconds()
    if name not in JOBS:
        return gpu_census.study_block("float64").seconds
    jax.jit(JOBS[name]).lower(x).compile() if on_cpu else gpu_census.traced(JOBS[name], x)
    return cpu_seconds() - start


def ratios():
    """compiling for the GPU, over compiling for the CPU"""
    for name in JOBS:
        device, cpu = afresh(compile_job, [(name, False), (name, True)])
        target(f"{name}: {device:.1f} s and {cpu:.1f} s", device / cpu, most=2.5)
    print(f"  The paper's study compiles in {next(afresh(compile_job, [('study', False)])):.1f} s.")


def compile_row(name):
    """The time for all that a row of `gpu.py` compiles for the device, at its full size."""
    jax.config.update("jax_enable_x64", True)
    row, start = gpu_rows.ROWS[name](gpu.SERIES), cpu_seconds()
    with contextlib.ExitStack() as stack:
        for way in row.ways:
            stack.enter_context(way)
        # A call that shares its program with another is counted once.
        calls = [*row.calls.values()] + [row.statuses] * bool(row.statuses and row.statuses.arrays)
        for function, arrays in {call.function: call.arrays for call in calls}.items():
            if hasattr(function, "lower"):
                gpu_census.traced(function, *arrays)
            else:
                assert gpu_census.first_block(lambda function=function, arrays=arrays: function(*arrays))
    if "kernel" in dict(row.rivals):
        gpu_rivals.library("sm_90")
    return cpu_seconds() - start


def rows():
    """every row of gpu.py, and the longest of each set that compiles side by side"""
    seconds = {}
    for name, taken in zip(gpu_rows.ROWS, afresh(compile_row, zip(gpu_rows.ROWS), workers.cores()), strict=True):
        print(f"  {name:66}{taken:10.1f}", flush=True)
        seconds[name] = taken
    times, together = list(seconds.values()), CORES // gpu.CORES_A_ROW
    target("the slowest row", max(times), most=gpu.ROW_SECONDS / 2)
    waiting = sum(max(times[i : i + together]) for i in range(0, len(times), together))
    target(f"the wait for all on {CORES} cores, which leaves half for the rest", waiting, most=gpu.SECONDS / 2)


def choice():
    """the estimates by which a device is chosen, over the measured times"""
    warnings.simplefilter("ignore", jg.FitWarning)
    x, pair, system = series(2**18, 12), series(2**16, 21, 2), jg.System(0.1, 20.0)
    calls = {name: lambda m=model: jg.forecast(m, x, HORIZON) for name, model in gpu_census.MODELS.items()} | {
        "two outputs": lambda: jg.forecast(gpu_census.TWO_OUTPUTS, pair, HORIZON),
        "lotka_volterra": lambda: jg.forecast(jg.models.lotka_volterra(), pair[:4096], HORIZON),
        "refine": lambda: jg.refine(jg.Grey(), x[:4096], "background").params,
        "a study": lambda: jg.monte_carlo(jg.Grey(), system, np.arange(12), noise=1, key=0, replications=2**18).mean,
    }
    for name, call in calls.items():
        seconds = medians({name: call}, 3)[name]
        with mock.patch.object(plan, "repays_accelerator", return_value=False) as asked:
            plan.plan_for.cache_clear()
            call()
        size, cost, cores, costly = max((one.args for one in asked.call_args_list), key=lambda args: args[1].operations)
        target(f"{name} on the CPU, {seconds:.3f} s", size * plan.cpu_seconds(cost, cores, costly) / seconds, 1 / 4, 4)
        seconds = gpu_census.first_block(call).seconds
        target(f"{name} compiled for the GPU, {seconds:.1f} s", plan.compile_seconds(cost) / seconds, 1 / 4, 4)


if __name__ == "__main__":
    run(ratios, rows, choice)
