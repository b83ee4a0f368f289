"""Data and assertions that the tests share."""

import doctest
import json
import os
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxgrey as jg

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
PAPER = json.loads((DATA / "paper.json").read_text(encoding="utf-8"))
PEERS = json.loads((DATA / "peers.json").read_text(encoding="utf-8"))
WATER = np.array(PAPER["water"]["values"][:12])


def close(actual, expected, tolerance=1e-9):
    """Agreement relative to the largest expected value, with the same shape and the same NaNs."""
    expected = np.asarray(expected, float)
    assert np.shape(actual) == expected.shape
    size = np.max(np.abs(expected), initial=0, where=np.isfinite(expected))
    np.testing.assert_allclose(np.asarray(actual, float), expected, rtol=0, atol=tolerance * size)


def growing(seed, *shape, noise=0.02):
    """Positive series that grow by 2 to 12% a step, with time on the last axis."""
    rng = np.random.default_rng(seed)
    rate = rng.uniform(0.02, 0.12, (*shape[:-1], 1))
    return 20 * np.exp(rate * np.arange(shape[-1])) * (1 + noise * rng.standard_normal(shape))


def several(seed, n, d):
    """One series of d outputs whose columns are far from dependent."""
    rng = np.random.default_rng(seed)
    k = np.arange(n)[:, None] * 12 / n
    return 3 + 2 * np.sin(k * (0.35 + 0.3 * np.arange(d)) + rng.uniform(0, 6, d)) + 0.05 * rng.standard_normal((n, d))


def slope(function, x, direction, step=1e-6):
    """A central finite difference."""
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


def python(*arguments, cwd=ROOT, **environment):
    """Run a fresh interpreter with the default compiler settings, and return what it printed."""
    env = {key: value for key, value in os.environ.items() if key != "XLA_FLAGS"} | environment
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, env=env, capture_output=True, text=True, timeout=500
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def unseen():
    """GM(1,1) as a new class, for which nothing can have been compiled."""
    return type("Grey", (jg.Grey,), {})()


def check_example(value):
    """Run the example in a docstring, which must print what it shows."""
    import pandas as pd

    scope = {"jg": jg, "jnp": jnp, "np": np, "pd": pd}
    failed, attempted = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(value.__doc__, scope, "", None, 0)
    )
    assert attempted and not failed


def bend(t):
    """A forcing that a pickle can name."""
    return t**0.5


def line_terms(t, y):
    """Terms that a pickle can name."""
    return [1, y, t]


def power_of(exponent, t):
    """A forcing with a number of its own, which a pickle can name."""
    return t**exponent


def squared_error(actual, predicted):
    """A loss that a pickle can name."""
    return (actual - predicted) ** 2
