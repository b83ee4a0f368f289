"""The other tests turn XLA's optimiser off, to save time. Users have it on, and so does this file when it is run."""

import json

import numpy as np
from common import ROOT, close, python
from presets import FAMILIES, HORIZON, data

import jaxgrey as jg


def answers(copies):
    """Forecasts of complete series and, for GM(1,1), of some with a gap. Many copies take the full kernel."""
    found = {}
    for name in ("gm11", "imde", "nbgm11", "lotka_volterra", "kgm1n", "auto"):
        x, drivers = data(FAMILIES[name])
        x[0, 5] *= np.nan if name == "gm11" else 1
        x, *rest = (np.repeat(values, copies, 0) for values in (x, *drivers.values()))
        found[name] = jg.forecast(FAMILIES[name], x, HORIZON, **dict(zip(drivers, rest, strict=True)))[::copies]
    return found


def test_the_optimised_kernels_give_the_same():
    found = json.loads(python(__file__, PYTHONPATH=str(ROOT / "tests")))
    for name, expected in answers(1).items():
        close(found[name], expected, 1e-8)


if __name__ == "__main__":
    print(json.dumps(answers(1000), default=np.ndarray.tolist))
