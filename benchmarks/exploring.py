"""The first calls of someone who explores a small panel. `first_answers.py` times them."""

import warnings

import numpy as np

import jaxgrey as jg


def explore():
    x = 20 * 1.05 ** np.arange(15) * np.random.default_rng(0).normal(1, 0.03, (200, 15))
    m, auto = jg.models, jg.Auto()
    models = [m.gm11(), m.dgm11(), m.imde(1), m.imde(3), m.fgm11(0.7), m.nbgm11(0.3), m.verhulst(), auto]
    for model in models:
        jg.forecast(model, x, 5)
        jg.backtest(model, x, horizon=3, windows=3)
    jg.forecast(models[0], x, 6)
    for part in x, x[:, :7], x[0]:
        jg.forecast(auto, part, 6)
    jg.fit(auto, x).forecast(5)
    jg.interval(jg.fit(auto, x), 5)
    jg.forecast(jg.Best(models[:5]), x, 5)
    jg.refine(jg.Grey(), x, over=("background", "initial"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jg.FitWarning)
    explore()
