"""Refinement and Monte Carlo beside loops of NumPy and SciPy."""

import os
import time

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize
from timing import fresh, medians, run, series, target

import jaxgrey as jg

A, ETA = np.array([[-0.25, 0.7], [0.75, -0.25]]), np.array([1.2, 0.35])
SYSTEM, T = jg.System(A, ETA), np.linspace(0, 5, 21)


def scipy_refine(x):
    """The least squared error of GM(1,1) over its background and initial value."""
    scale = x.std()
    x, steps = x / scale, np.arange(len(x))
    y = np.cumsum(x)

    def loss(values):
        z = y[1:] - values[0] * x[1:]
        centred = z - z.mean()
        a = centred @ x[1:] / (centred @ centred)
        level = x[1:].mean() / a - z.mean()
        path = (values[1] + level) * np.exp(a * steps) - level
        errors = path[1:] - path[:-1] - x[1:]
        return (errors @ errors + (values[1] - x[0]) ** 2) / len(x)

    return minimize(loss, [0.5, x[0]], bounds=[(0, 1), (None, None)]).fun * scale**2


def refinement():
    """GM(1,1)'s background and initial value on 10,000 series, beside scipy.optimize.minimize in a loop"""
    x, model, theirs = series(10_000, 12), jg.models.gm11(), []
    parts = iter(np.split(x, 10))
    calls = {
        "ours": lambda: jg.refine(model, x).refinement.loss,
        "scipy": lambda: theirs.extend(map(scipy_refine, next(parts))),
    }
    seconds = medians(calls, 9)
    print(f"    microseconds a series: jaxgrey {seconds['ours'] * 100:.1f}, SciPy {seconds['scipy'] * 1000:.0f}")
    target("speed-up", 10 * seconds["scipy"] / seconds["ours"], 100)
    target("our mean loss over SciPy's", calls["ours"]().mean() / np.mean(theirs), most=1)
    target("our loss over SciPy's, in the worst series", np.max(calls["ours"]() / theirs), most=1 + 1e-6)


def study(replications):
    sd = jg.simulate(SYSTEM, T).std(0) / 2.5**2
    return jg.monte_carlo(
        jg.IntegralMatching(outputs=2), SYSTEM, T, noise=sd, correlation=1, replications=replications, key=0
    )


def numpy_study(replications):
    """The same study: the mean of A, and of the errors in and out of sample."""
    h, rng, found = T[1], np.random.default_rng(0), []
    truth = np.array([expm(A * h * k) @ ETA for k in range(31)])
    sd, design, path = truth[:21].std(0) / 2.5**2, np.ones((20, 3)), np.empty((31, 2))
    for _ in range(replications):
        x = truth[:21] + sd * rng.standard_normal((21, 1))
        design[:, :2] = np.cumsum(x[1:] + x[:-1], 0) * (h / 2)
        solution = np.linalg.lstsq(design, x[1:])[0]
        step, path[0] = expm(solution[:2].T * h), solution[2]
        for k in range(30):
            path[k + 1] = step @ path[k]
        errors = 100 * np.abs(path / truth - 1)
        found.append([*solution[:2].T.ravel(), *errors[:21].mean(0), *errors[21:].mean(0)])
    return np.array(found)


def monte_carlo():
    """the paper's study at n = 21, beside a NumPy/SciPy loop"""
    ours, theirs = study(10**6), numpy_study(20_000)
    gap = np.r_[ours.mean.A.ravel(), ours.mape_in, ours.mape_out] - theirs.mean(0)
    assert np.all(np.abs(gap) < 4 * theirs.std(0) / np.sqrt(len(theirs)))
    seconds = medians({"ours": lambda: study(10**6), "loop": lambda: numpy_study(10_000)}, 5)
    print(f"    microseconds a replication: jaxgrey {seconds['ours']:.2f}, the loop {seconds['loop'] * 100:.0f}")
    target("speed-up", 100 * seconds["loop"] / seconds["ours"], 50)
    start = time.perf_counter()
    study(10**7)
    target(
        "time of ten million replications over one million", (time.perf_counter() - start) / seconds["ours"], most=12
    )
    code = "import studies, timing; studies.study(10**7); print(timing.peak_megabytes())"
    target("megabytes for ten million, the whole process", fresh(code)[0], most=1000)


def grid():
    """a table of 18 cases with coverage, from a new process. BASELINE may name the checkout that makes it by hand"""
    timed = "import time; start = time.time(); import study_table; study_table.{}(); print(time.time() - start)"
    baseline = {"PYTHONPATH": os.environ["BASELINE"]} if "BASELINE" in os.environ else {}
    (ours,), (theirs,) = fresh(timed.format("table")), fresh(timed.format("by_hand"), **baseline)
    print(f"    seconds: one call {ours:.1f}, by hand {theirs:.1f}")
    target("one call over by hand", ours / theirs, most=1 / 3)
    code = (
        "import jax, study_table, timing; study_table.table(); peak, seen = timing.peak_megabytes(), [];"
        "jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: seen.append(event));"
        "study_table.table(); study_table.table(10_000);"
        "print(sum('compile' in event and 'trace' not in event for event in seen), timing.peak_megabytes() / peak)"
    )
    compilations, memory = fresh(code)
    target("compilations of later calls", compilations, most=0)
    target("memory at ten times the replications", memory, most=1.05)


if __name__ == "__main__":
    run(refinement, monte_carlo, grid)
