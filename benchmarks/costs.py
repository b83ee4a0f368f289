"""What awkward batches, gradients, size, first calls and float32 cost."""

import compileall
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from timing import HORIZON, fresh, medians, run, series, target

import jaxgrey as jg

MODELS = {"IMDE1": jg.models.imde(1), "IMDE3": jg.models.imde(3), "two outputs": jg.IntegralMatching(outputs=2)}


def batch(model, size):
    return series(size, 21, 2) if model.outputs else series(size, 12)


def ratio(model, x, base, **options):
    seconds = medians(
        {"it": lambda: jg.forecast(model, x, HORIZON, **options), "base": lambda: jg.forecast(model, base, HORIZON)}, 11
    )
    return seconds["it"] / seconds["base"]


def awkward():
    """time over that of a complete, regular batch of the same size"""
    warnings.simplefilter("ignore", jg.FitWarning)
    rng = np.random.default_rng(0)
    for name, model in MODELS.items():
        x = batch(model, 400_000)
        size, n = x.shape[:2]
        gappy = x.copy()
        gappy[np.arange(n) >= rng.integers(n - 4, n + 1, (size, 1))] = np.nan
        gappy[np.arange(size), rng.integers(1, n - 5, size)] = np.nan
        target(f"{name}: ragged, with gaps", ratio(model, gappy, x), most=3)
        target(
            f"{name}: irregular times for each series",
            ratio(model, x, x, t=rng.uniform(0.8, 1.2, (size, n)).cumsum(1)),
            most=6,
        )
    short = [row[: 8 + i % 5] for i, row in enumerate(series(200_000, 12))]
    target(
        "a list of short series, with one of 10,000 points added",
        ratio(MODELS["IMDE1"], [*short, series(1, 10_000)[0]], short),
        most=1.5,
    )


def gradient():
    """the gradient in the data over the forward pass, both under jit on JAX arrays in float64"""
    with jax.enable_x64(True):
        for name, model in (MODELS | {"GM(1,1)": jg.models.gm11()}).items():
            x, forward = jnp.asarray(batch(model, 200_000)), jax.jit(lambda model, x: jg.forecast(model, x, HORIZON))
            backward = jax.jit(jax.grad(lambda model, x, forward=forward: jnp.sum(forward(model, x) ** 2), (0, 1)))
            seconds = medians(
                {
                    "forward": lambda f=forward, m=model, x=x: f(m, x),
                    "gradient": lambda f=backward, m=model, x=x: f(m, x),
                }
            )
            target(
                f"{name} ({1e9 * seconds['forward'] / len(x):.0f} ns a series forward)",
                seconds["gradient"] / seconds["forward"],
                most=5,
            )


def growth():
    """time at ten times the size"""
    for name in ("IMDE1", "IMDE3"):
        x = series(4_000_000, 12)
        target(f"{name}: 400,000 to 4,000,000 series", ratio(MODELS[name], x, x[:400_000]), most=12)
        target(f"{name}: 30 to 300 points", ratio(MODELS[name], series(100_000, 300), series(100_000, 30)), most=12)


def first_call():
    """seconds for the first call in a new process, compilation included"""
    code = (
        "import time, numpy as np, jaxgrey as jg; from timing import series; x = {}; start = time.perf_counter();"
        "jg.forecast({}, x, 6); print(time.perf_counter() - start)"
    )
    for name, model, x, most in [
        ("IMDE1", "jg.models.imde(1)", "series(1_000_000, 12)", 3),
        ("IMDE3", "jg.models.imde(3)", "series(400_000, 12)", 3),
        ("two outputs", "jg.IntegralMatching(outputs=2)", "series(400_000, 21, 2)", 3),
        (
            "ten outputs",
            "jg.IntegralMatching(outputs=10)",
            "np.random.default_rng(0).uniform(1, 2, (1000, 30, 10))",
            15,
        ),
    ]:
        target(name, fresh(code.format(x, model))[0], most=most)


def first_search():
    """CPU seconds for the first call in a new process, on 500 series of 12 points"""
    code = (
        "import time, jax, jaxgrey as jg; from timing import series; x = series(500, 12); jax.devices();"
        "start = time.process_time(); jax.block_until_ready({}); print(time.process_time() - start)"
    )
    for name, call, most in [
        ("Auto", "jg.forecast(jg.Auto(), x, 6)", 2),
        ("refine", "jg.refine(jg.Grey(), x)", 3.5),
        ("a gradient of Auto", "jax.jit(jax.grad(lambda x: jg.forecast(jg.Auto(), x, 6).sum()))(x)", 6),
        ("tune(Auto())", "jg.tune(jg.Auto(), x)", 9.5),
    ]:
        target(name, fresh(code.format(call))[0], most=most)


def memory():
    """megabytes for ten million series of 12 points, beyond input, output and the imported package"""
    code = (
        "import numpy as np, jaxgrey as jg; from timing import *; part = series(10_000, 12); before = peak_megabytes();"
        "x = np.tile(part, (1000, 1)); y = jg.forecast(jg.models.imde(3), x, 6);"
        "print(peak_megabytes() - before - (x.nbytes + y.nbytes) / 1e6)"
    )
    target("IMDE3", fresh(code)[0], most=500)


def command():
    """seconds for the command's later runs on a small file"""
    compileall.compile_dir(Path(jg.__file__).parent, quiet=1)  # as pip does when it installs a wheel
    file = Path(__file__).parent.parent / "examples" / "supply.csv"
    call = [sys.executable, "-m", "jaxgrey", "forecast", file, "--horizon", "5"]
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": os.environ | {"XDG_CACHE_HOME": cache}, "capture_output": True, "check": True}
        flags = {"auto": [], "auto with intervals": ["--level", "80", "95"]}
        for name, seconds in medians(
            {name: lambda more=more: subprocess.run(call + more, **options) for name, more in flags.items()}
        ).items():
            target(name, seconds, most=2)


def float32():
    """relative error of float32 forecasts against float64 on the same rounded data: median, and 99th percentile"""
    for name, model in (
        {"GM(1,1)": jg.models.gm11()} | MODELS | {"IMDE5": jg.models.imde(5), "Auto": jg.Auto()}
    ).items():
        x = batch(model, 10_000).astype(np.float32)
        exact = jg.forecast(model, x, HORIZON).reshape(len(x), -1)
        gap = np.abs(np.asarray(jg.forecast(model, jnp.asarray(x), HORIZON)).reshape(exact.shape) - exact).max(1)
        print(f"  {name:14}", *(f"{value:9.1e}" for value in np.nanquantile(gap / np.abs(exact).max(1), [0.5, 0.99])))


if __name__ == "__main__":
    run(awkward, gradient, growth, first_call, first_search, memory, command, float32)
