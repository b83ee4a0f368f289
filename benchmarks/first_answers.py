"""How long a new process takes to give its first answers, with no compilation cache."""

import compileall
import os
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from timing import fresh, medians, run, target

import jaxgrey as jg

ROOT = Path(__file__).parent.parent
DATA = """
import numpy as np
x = 20 * 1.05 ** np.arange(15) * np.random.default_rng(0).normal(1, 0.03, (200, 15))
"""
FRAME = f"""{DATA}
import pandas as pd
df = pd.DataFrame({{"unique_id": np.arange(3000) // 15, "ds": np.arange(3000) % 15 + 2001, "y": x.ravel()}})
"""
PROCESSES = {
    "StatsForecast": f"""{FRAME}
from statsforecast import StatsForecast
from statsforecast.models import AutoETS
engine = StatsForecast([AutoETS()], freq=1)
assert len(engine.forecast(df=df, h=3, level=[80])) == 600
assert len(engine.cross_validation(df=df, h=3, n_windows=3, step_size=1)) == 1800
""",
    "frames": f"""{FRAME}
import jaxgrey as jg
assert len(jg.frames.forecast(jg.Auto(), df, 3, level=80)) == 600
assert len(jg.frames.backtest(jg.Auto(), df, 3, windows=3)) == 1800
""",
    "exploring": f"import runpy; runpy.run_path({str(ROOT / 'benchmarks' / 'exploring.py')!r}, run_name='__main__')",
}
TWENTY = """gm11 dgm11 ugm11 agm11 imde gpm ngm11k ngm11kc ndgm11 fgm11 cfgm11 fhgm11 dagm11 nipgm11 nipdgm11 verhulst
discrete_verhulst ggvm11 nbgm11 dgm21"""


def without_cache(**variables):
    return {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name} | variables


def processes():
    """whole processes, imports included, on 200 series of 15 points, over one of StatsForecast with AutoETS"""
    options = {"check": True, "env": without_cache(), "capture_output": True}
    calls = {name: partial(subprocess.run, [sys.executable, "-c", code], **options) for name, code in PROCESSES.items()}
    seconds = medians(calls, 5)
    print("    seconds: " + ", ".join(f"{name} {value:.2f}" for name, value in seconds.items()))
    target("Auto: a forecast with an interval, and a backtest", seconds["frames"] / seconds["StatsForecast"], most=0.75)
    target("exploring eight models in 26 calls", seconds["exploring"] / seconds["StatsForecast"], most=3)


def best():
    """the first call of `Best` of twenty presets, over the sum of their own first calls"""
    start = f"""{DATA}
import time, warnings, jax, jaxgrey as jg
warnings.simplefilter("ignore"); jax.devices()
models = [getattr(jg.models, name)() for name in {TWENTY.split()}]
def seconds(*models):
    start = time.perf_counter()
    for model in models: jg.forecast(model, x, 5)
    return time.perf_counter() - start
"""
    rounds = [
        fresh(start + "print(seconds(*models), seconds(jg.Best(models)))")
        + fresh(start + "print(seconds(jg.Best(models)))")
        for _ in range(3)
    ]
    members, after, alone = np.median(rounds, 0)
    print(f"    seconds: the members {members:.1f}, Best {alone:.1f}, Best after the members {after:.3f}")
    target("in a new process", alone / members, most=1)
    target("after the members have been used", after / members, most=0.02)


def command():
    """the command's first run on a small file, with an empty cache, over its second"""
    call = [sys.executable, "-m", "jaxgrey", "forecast", ROOT / "examples" / "supply.csv", "--horizon", "5"]
    rounds = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as cache:
            once = partial(
                subprocess.run, call, env=without_cache(XDG_CACHE_HOME=cache), capture_output=True, check=True
            )
            rounds.append([timeit.timeit(once, number=1) for _ in range(2)])
    first, second = np.median(rounds, 0)
    print(f"    seconds: first {first:.2f}, second {second:.2f}")
    target("auto", first / second, most=1.5)


def growth():
    """CPU seconds and peak memory of a first call, over those of the same model at a tenth of the size"""
    code = (
        "import time, numpy as np, jaxgrey as jg; from timing import peak_megabytes; k = np.arange({1});"
        "x = 100 * np.exp(3 * k / {1}) * (1 + 0.2 * np.sin(k * 2 * np.pi * 3 / {1})); start = time.process_time();"
        "jg.forecast({0}, x, 6); print(time.process_time() - start, peak_megabytes())"
    )
    for name, large, small in [
        ("fgm11 on 30,000 points", ("jg.models.fgm11()", 30_000), ("jg.models.fgm11()", 3000)),
        ("Seasonal with a period of 366", ("jg.Seasonal(jg.Auto(), 366)", 1098), ("jg.Seasonal(jg.Auto(), 36)", 108)),
    ]:
        (seconds, megabytes), base = fresh(code.format(*large)), fresh(code.format(*small))
        print(f"    {name}: {seconds:.1f} s, {megabytes:.0f} MB")
        target(f"{name}: time", seconds / base[0], most=3)
        target(f"{name}: memory", megabytes / base[1], most=1.5)


def horizons():
    """megabytes that are kept for each new horizon, from 2 to 30"""
    code = (
        f"{DATA}import jaxgrey as jg; from timing import peak_megabytes\n"
        "jg.forecast(jg.Auto(), x, 1); before = peak_megabytes()\n"
        "for horizon in range(2, 31): jg.forecast(jg.Auto(), x, horizon)\n"
        "print((peak_megabytes() - before) / 29)"
    )
    target("Auto", fresh(code)[0], most=2)


if __name__ == "__main__":
    compileall.compile_dir(Path(jg.__file__).parent, quiet=1)  # as pip does when it installs a wheel
    run(processes, best, command, growth, horizons)
