"""`jg.forecast` beside its rivals: NumPy in and out, float64, checks included, 6 steps, warm."""

from functools import partial
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import rivals
from greytheory import GM11
from timing import HORIZON, agree, medians, run, series, target

import jaxgrey as jg

# The model, the batch, the polynomial's degree, and the least speed-up over plain JAX and over Numba.
WORK = {
    "IMDE1": (jg.models.imde(1), (1_000_000, 12), 0, 40, 0.9),
    "GM(1,1)": (jg.models.gm11(), (1_000_000, 12), None, None, 0.9),
    "IMDE3": (jg.models.imde(3), (400_000, 12), 2, 25, 6),
    "two outputs, n = 21": (jg.IntegralMatching(outputs=2), (400_000, 21, 2), 0, 10, 2),
    "two outputs, n = 101": (jg.IntegralMatching(outputs=2), (100_000, 101, 2), 0, None, 1.3),
}

# For 5,000 series, the least rate over Numba's: NumPy in and out, under jit, and a gradient under jit.
THOUSANDS = {"IMDE1": (0.15, 0.15, 0.08), "IMDE3": (2.5, 3, 0.8), "two outputs, n = 21": (0.9, 0.6, 0.15)}


def numba_loop(x, degree):
    if x.ndim == 2 and not degree:
        return rivals.numba_closed_form(x, HORIZON, degree is None)
    return rivals.numba_general(x.reshape(*x.shape[:2], -1), degree, HORIZON)


def compare(model, x, others, rounds):
    """The seconds of each rival and of jaxgrey, having checked that they agree."""
    calls = {"jaxgrey": lambda: jg.forecast(model, x, HORIZON)} | others
    ours = calls["jaxgrey"]()
    for name in others.keys() - {"floor"}:
        agree(name, ours, others[name]().reshape(ours.shape))
    seconds = medians(calls, rounds)
    print("    ns a series: " + ", ".join(f"{name} {1e9 * value / len(x):,.0f}" for name, value in seconds.items()))
    return seconds


def plain_jax():
    """our rate over that of vmap of jnp.linalg.lstsq and jax.scipy.linalg.expm"""
    for name, (model, shape, degree, least, _) in WORK.items():
        if least:
            x = series(*shape)

            def rival(x=x, degree=degree):
                with jax.enable_x64(True):
                    return np.asarray(rivals.plain_jax(x.reshape(*x.shape[:2], -1), degree, HORIZON))

            seconds = compare(model, x, {"vmap": rival}, 3)
            target(name, seconds["vmap"] / seconds["jaxgrey"], least)


def numba():
    """our rate over that of a parallel Numba loop"""
    for name, (model, shape, degree, _, least) in WORK.items():
        x = series(*shape)
        others = {"Numba": lambda x=x, k=degree: numba_loop(x, k)}
        if name == "IMDE1":
            others["NumPy"] = lambda x=x: rivals.numpy_imde1(x, HORIZON)
        seconds = compare(model, x, others | {"floor": lambda x=x: rivals.floor(x, HORIZON)}, 15)
        target(name, seconds["Numba"] / seconds["jaxgrey"], least)


def rates(name):
    """Our rates over Numba's on 5,000 series, in the order of `THOUSANDS`."""
    model, shape, degree, _, _ = WORK[name]
    x = series(5000, *shape[1:])
    with jax.enable_x64(True):
        forward = jax.jit(lambda x: jg.forecast(model, x, HORIZON))
        gradient, placed = jax.jit(jax.grad(lambda x: (forward(x) ** 2).sum())), jax.device_put(x)
        calls = {
            "Numba": lambda: numba_loop(x, degree),
            "NumPy in and out": lambda: jg.forecast(model, x, HORIZON),
            "under jit": lambda: forward(placed),
            "gradient": lambda: gradient(placed),
        }
        for ours in (calls["NumPy in and out"](), forward(placed)):
            agree("Numba", ours, calls["Numba"]().reshape(ours.shape))
        seconds = medians(calls, 9, burst=30)
    print("    ns a series: " + ", ".join(f"{way} {1e9 * value / len(x):,.0f}" for way, value in seconds.items()))
    return {way: seconds["Numba"] / value for way, value in seconds.items() if way != "Numba"}


def thousands():
    """our rate over Numba's forward pass, on 5,000 series"""
    for name, targets in THOUSANDS.items():
        for (way, rate), least in zip(rates(name).items(), targets, strict=True):
            target(f"{name}: {way}", rate, least)


def sizes():
    """the cost a series from 50 to a million series, over the least of any smaller batch. Draws docs/sizes.png"""
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.3), sharey=True, layout="constrained")
    counts = np.geomspace(50, 10**6, 25).astype(int)
    for ax, name in zip(axes, THOUSANDS, strict=True):
        model, shape, degree, _, _ = WORK[name]
        x = series(counts[-1], *shape[1:])
        calls = {("jaxgrey", size): partial(jg.forecast, model, x[:size], HORIZON) for size in counts}
        calls |= {("Numba", size): partial(numba_loop, x[:size], degree) for size in counts}
        seconds = medians(calls, 3, rest=0.01, burst=5)
        costs = {who: [1e9 * seconds[who, size] / size for size in counts] for who in ("jaxgrey", "Numba")}
        target(name, np.max(costs["jaxgrey"] / np.minimum.accumulate(costs["jaxgrey"])), most=1.5)
        for who, values in costs.items():
            ax.loglog(counts, values, ".-", label=who)
        ax.set(title=name, xlabel="series")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("nanoseconds a series")
    axes[0].legend(frameon=False)
    figure.savefig(Path(__file__).parent.parent / "docs" / "sizes.png", dpi=100)


def two_steps():
    """the time of `fit` and then `forecast`, over that of the fused call"""
    for name in THOUSANDS:
        model, shape, _, _, _ = WORK[name]
        for x in (series(5000, *shape[1:]), series(*shape)):
            calls = {
                "fused": partial(jg.forecast, model, x, HORIZON),
                "two": lambda model=model, x=x: jg.fit(model, x).forecast(HORIZON),
            }
            seconds = medians(calls, 9, burst=10 if len(x) == 5000 else 1)
            target(f"{name}: {len(x):,} series", seconds["two"] / seconds["fused"], most=2)


def one_series():
    """a warm call on one series of 12 points, beside greytheory"""
    model, x = jg.models.gm11(), series(1, 12)[0].tolist()
    calls = {
        "jaxgrey": lambda: jg.forecast(model, x, HORIZON),
        "greytheory": lambda: GM11(background_mode="corrected").fit(x).predict(HORIZON),
    }
    agree("greytheory", calls["jaxgrey"]()[None], calls["greytheory"]()[None])
    seconds = medians(calls, 2000, rest=0)
    print("    microseconds: " + ", ".join(f"{name} {1e6 * value:.0f}" for name, value in seconds.items()))
    target("our time over greytheory's", seconds["jaxgrey"] / seconds["greytheory"], most=1)


if __name__ == "__main__":
    run(plain_jax, numba, thousands, sizes, two_steps, one_series)
