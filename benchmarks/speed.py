"""`jg.forecast` beside its rivals: NumPy in and out, float64, checks included, 6 steps, warm."""

import jax
import numpy as np
import rivals
from greytheory import GM11
from timing import HORIZON, agree, medians, run, series, target

import jaxgrey as jg

# The model, the batch, the polynomial's degree, and the least speed-up over plain JAX and over Numba.
WORK = {
    "IMDE1": (jg.models.imde(1), (1_000_000, 12), 0, 40, 0.6),
    "GM(1,1)": (jg.models.gm11(), (1_000_000, 12), None, None, 0.6),
    "IMDE3": (jg.models.imde(3), (400_000, 12), 2, 25, 2.5),
    "two outputs, n = 21": (jg.IntegralMatching(outputs=2), (400_000, 21, 2), 0, 10, 1.2),
    "two outputs, n = 101": (jg.IntegralMatching(outputs=2), (100_000, 101, 2), 0, None, 0.8),
}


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
        others = {"Numba": lambda x=x, k=degree: rivals.numba_general(x.reshape(*x.shape[:2], -1), k, HORIZON)}
        if x.ndim == 2 and not degree:
            others = {"Numba": lambda x=x, grey=degree is None: rivals.numba_closed_form(x, HORIZON, grey)}
        if name == "IMDE1":
            others["NumPy"] = lambda x=x: rivals.numpy_imde1(x, HORIZON)
        seconds = compare(model, x, others | {"floor": lambda x=x: rivals.floor(x, HORIZON)}, 15)
        target(name, seconds["Numba"] / seconds["jaxgrey"], least)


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
    run(plain_jax, numba, one_series)
