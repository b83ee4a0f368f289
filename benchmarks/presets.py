"""Series a second for every preset."""

import warnings

import numpy as np
from timing import HORIZON, medians, run, series, target

import jaxgrey as jg

ARGUMENTS = {"imde": (3,), "fourier_gm": (4.5,), "gm11_power": (1.5,), "nbgm1n": (0.9,)}
ARGUMENTS |= dict.fromkeys(["dgsm11", "dgstm11", "sgm11", "dggm11"], (4,))
INTEGRATED = ("mnbgm", "smnbgm", "lotka_volterra")  # no closed form: an adaptive solver steps through each interval


def preset(name):
    return getattr(jg.models, name)(*ARGUMENTS.get(name, ()))


def presets():
    """time over IMDE3's, on 200,000 series of 12 points (20,000 where integrated numerically)"""
    warnings.simplefilter("ignore", jg.FitWarning)
    x, base = series(200_000, 12), jg.models.imde(3)
    drivers = np.random.default_rng(1).uniform(1, 2, (len(x), 12 + HORIZON, 1))
    for name in jg.models.__all__:
        model = preset(name)
        data = series(20_000 if name in INTEGRATED else len(x), 12, 2) if model.outputs else x
        options = {"exog": drivers[:, :12].copy(), "future_exog": drivers[:, 12:].copy()} if model.traits.lags else {}
        seconds = medians(
            {
                name: lambda m=model, x=data, o=options: jg.forecast(m, x, HORIZON, **o),
                "base": lambda: jg.forecast(base, x, HORIZON),
            }
        )
        rate = len(data) / seconds[name]
        line = f"{name:16}{rate:14,.0f} series a second"
        print(f"  {line}") if name in INTEGRATED else target(line, len(x) / seconds["base"] / rate, most=10)


if __name__ == "__main__":
    run(presets)
