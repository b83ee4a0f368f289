"""What the benchmarks share: data, interleaved timing, and a report of each figure beside its target."""

import os
import platform
import resource
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np

HORIZON = 6
missed = []


def series(size, n, outputs=None, seed=0):
    """Noisy growth. Two outputs follow the paper's simulated system on [0, 5]."""
    rng = np.random.default_rng(seed)
    if outputs is None:
        x = rng.standard_normal((size, n))
        x *= 0.02
        x += 1
        x *= 100 * np.exp(rng.uniform(0.02, 0.12, (size, 1)) * np.linspace(0, 11, n))
        return x
    rates, modes = (a.real for a in np.linalg.eig([[-0.25, 0.7], [0.75, -0.25]]))
    path = (np.exp(np.outer(np.linspace(0, 5, n), rates)) * np.linalg.solve(modes, [1.2, 0.35])) @ modes.T
    return path + 0.02 * rng.standard_normal((size, n, 2))


def medians(calls, rounds=7, rest=0.03, burst=1):
    """The median seconds of each call, warm. The calls take turns, so that they meet the same machine.

    The rest between them lets threads that spin after one call fall asleep before the next. A short call is repeated in
    a `burst`, or it would measure how long its own threads take to wake.
    """
    times = {name: [] for name in calls}
    for turn in range(rounds + 1):
        for name, call in calls.items():
            if rest:
                time.sleep(rest)
            for _ in range(burst):
                start = time.perf_counter()
                jax.block_until_ready(call())
                times[name] += [time.perf_counter() - start] * (turn > 0)
    return {name: float(np.median(found)) for name, found in times.items()}


def agree(name, found, expected, tolerance=1e-6):
    """Check that two implementations give the same numbers, each series relative to its own size."""
    gap = np.abs(np.asarray(found) - expected).reshape(len(expected), -1).max(1)
    worst = np.max(gap / np.abs(expected).reshape(len(expected), -1).max(1))
    assert worst < tolerance, f"{name} differs by {worst:.1e}"


def target(what, value, least=-np.inf, most=np.inf):
    """Print a figure, and whether it meets its target."""
    met = least <= value <= most
    bounds = " and ".join([f"at least {least:g}"] * (least > -np.inf) + [f"at most {most:g}"] * (most < np.inf))
    print(f"  {what:66}{value:10.3f}   {bounds:16} {'ok' if met else 'MISSED'}", flush=True)
    missed.extend([what] * (not met))


def fresh(code, **environment):
    """Run code in a new interpreter, beside this file, and return the numbers on its last line."""
    options = {"cwd": Path(__file__).parent, "env": os.environ | environment, "stdout": subprocess.PIPE, "text": True}
    done = subprocess.run([sys.executable, "-c", code], check=True, **options)
    return [float(word) for word in done.stdout.splitlines()[-1].split()]


def peak_megabytes():
    """The most memory that this process has held. On Linux `getrusage` would count the parent's too."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def run(*sections):
    """Run the sections named on the command line, or all, and fail if a target was missed."""
    device = jax.devices()[0].device_kind
    print(f"{platform.machine()}, {os.cpu_count()} cores, {jax.device_count()} x {device}, JAX {jax.__version__}")
    for section in sections:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{section.__name__}: {section.__doc__}", flush=True)
            section()
    sys.exit(f"missed: {missed}" if missed else 0)
