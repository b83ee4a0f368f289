"""Every preset, and each wrapper, with data that suits it."""

import numpy as np
import oracle
from common import growing, line_terms, several

import jaxgrey as jg

ARGUMENTS = {"imde": (3,), "fourier_gm": (4.5,), "gm11_power": (1.5,), "nbgm1n": (0.9,)}
ARGUMENTS |= dict.fromkeys(["dgsm11", "dgstm11", "sgm11", "dggm11"], (3,))
PRESETS = {name: getattr(jg.models, name)(*ARGUMENTS.get(name, ())) for name in jg.models.__all__}
PRESETS |= {
    "verhulst-matching": jg.models.verhulst(method="matching"),
    "exponential": jg.Grey(background="exponential"),
    "rolling": jg.Rolling(jg.Grey(), 6),
    "corrected": jg.FourierCorrection(jg.Grey(), 2),
    "equation": jg.Equation(line_terms),
    "best": jg.Best([jg.Grey(), jg.models.imde(2)]),
    "seasonal": jg.Seasonal(jg.models.imde(1), 3),
    "shifted": jg.Shifted(jg.Grey(), 10),
}
FAMILIES = {
    name: PRESETS[name] for name in ("gm11", "imde", "nbgm11", "lotka_volterra", "krngm", "kgm1n", "gm21", "equation")
}
FAMILIES |= {"auto": jg.Auto()}
HORIZON = 3


def data(model, size=3, n=12):
    """A batch, and the keyword arguments for forecasting it."""
    x = growing(1, size, n)
    if model.outputs:
        y = oracle.solve(lambda t, y: y * ([0.3, 0.1] + np.array([-0.01, 0.002]) * y[::-1]), [10, 8], np.arange(n))
        if isinstance(getattr(model, "model", model), jg.Bernoulli):
            y = oracle.solve(lambda t, y: [[-0.3, -0.1], [0.15, -0.4]] @ y + [3, 2] * y**0.5, [30, 0.5], np.arange(n))
        x = np.diff(y, axis=0, prepend=0) * (1 + 0.002 * np.random.default_rng(0).normal(size=(size, n, 2)))
    exog = np.stack([several(seed, n + HORIZON, 1) for seed in range(size)])
    return x, ({"exog": exog[:, :n], "future_exog": exog[:, n:]} if model.traits.lags else {})
