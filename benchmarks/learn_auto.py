"""Learn `Auto`'s defaults, and write them into the package.

python benchmarks/learn_auto.py WORLD_BANK_FILE GROWTH_FILE

It reads the training parts of M1 and M3, three quarters of the World Bank's indicators, the adoption curves of two
thirds of the countries, and a few simulated curves. `error_scale` is left as it is: stored models hold it, and
the coefficients of the two sides can make any change that it could.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import growth
import jax
import jax.numpy as jnp
import numpy as np
import world_bank
from competitions import CAP, PERIODS, Cases, competition, interval_score
from jax.flatten_util import ravel_pytree
from scipy.optimize import minimize

import jaxgrey as jg
from jaxgrey._auto.blend import blend, errors
from jaxgrey._auto.history import History
from jaxgrey._data.panel import Panel
from jaxgrey._model.observe import observe
from jaxgrey._verbs.interval import limits

FILE = Path(__file__).parent.parent / "jaxgrey" / "_auto" / "learnt.json"
STEPS, BLOCK = 80, (2048, 64)  # every block of windows has one shape, so that it is compiled once
FORECAST_RIDGE, INTERVAL_RIDGE = 2e-4, 1e-3

# Each level is learnt as the quantiles of a higher one. Learnt as itself it covered too little, even of these windows.
MARGINS = {50: 5.0, 80: 3.5, 95: 1.7}


class Source(NamedTuple):
    """How much a set of windows counts, for forecasts and for intervals, and its multiple of `MARGINS`.

    The errors of a `relative` source are measured as shares of the values, since these grow many times over.
    """

    forecasts: float
    intervals: float
    margin: float = 1.0
    relative: bool = False


SOURCES = {
    "M1": Source(3.4, 2.0, 1.6),
    "M3": Source(1.2, 2.0, 0.1),
    "M1 quarterly": Source(0.8, 0.0),
    "M3 quarterly": Source(0.4, 0.0),
    "M3 monthly": Source(0.8, 0.2),
    "short": Source(0.3, 0.7, 2.3),
    "medium": Source(5.0, 3.0, 1.1),
    "long": Source(0.2, 0.5, 0.0),
    "growth": Source(2.0, 1.0, 2.25, relative=True),
    "simulated": Source(0.035, 0.0, relative=True),
}


@jax.jit
@jax.vmap
def read_rows(x):
    """The `History` of each row, and its working unit."""
    series = observe(Panel(x[:, None])).series
    return History.of(series(series)), series.scale


def padded(rows, width):
    return np.array([np.pad(row, (0, width - len(row)), constant_values=np.nan) for row in rows])


class Windows(NamedTuple):
    """What `Auto` reads in each past, and in the same units what followed and the scale of MASE.

    `weight` is that of each step, `group` the index of each window's group, and `sizes` the windows in each group.
    """

    history: History
    actual: jax.Array
    weight: jax.Array
    scale: jax.Array
    group: jax.Array
    sizes: jax.Array

    @staticmethod
    def of(cases):
        past, actual = padded(cases.train, BLOCK[1]), padded(cases.test, max(map(len, cases.test)))
        blocks = np.resize(past, (-(-len(past) // BLOCK[0]), *BLOCK))
        history, unit = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(past)], *map(read_rows, blocks))
        group = np.zeros(len(past), int) if cases.group is None else np.unique(cases.group, return_inverse=True)[1]
        weight = ~np.isnan(actual) / (~np.isnan(actual)).mean(0) / actual.shape[1]  # each step ahead counts the same
        actual, scale = np.nan_to_num(actual, nan=1) / unit, cases.scale / unit[:, 0]
        return Windows(history, actual, weight, scale, group, np.bincount(group))

    def mean(self, errors):
        return jnp.sum(self.weight * errors, 1).mean()

    def log_mean(self, errors, cap):
        """The logarithm of the geometric mean, over the groups, of their mean scaled error."""
        each = jnp.minimum(jnp.sum(self.weight * errors, 1) / self.scale, cap)
        return jnp.log(jax.ops.segment_sum(each, self.group, len(self.sizes)) / self.sizes).mean()

    def forecast(self, rules):
        """The forecast of each, and the spread of its errors."""

        def one(history):
            theta, steps = blend(rules, history), jnp.arange(1.0, self.actual.shape[1] + 1)
            low, high = jnp.where(history.never_negative, 0, -np.inf), jnp.where(history.never_positive, 0, np.inf)
            return jnp.clip(theta.path(history.last, steps), low, high), errors(rules, history, theta, steps)

        return jax.vmap(one)(self.history)


def inside(name, kind="yearly", origins=8):
    """Windows from the last origins inside the training parts. Half of them are cut short, as users' series are.

    Of seasonal data, those are kept in which `Seasonal` finds no season, and which `Auto` therefore sees as they are.
    """
    cases, period, rng, rows = competition(name, kind), PERIODS[kind], np.random.default_rng(0), []
    shortest, longest = (3, 44) if period == 1 else (2 * period, 4 * period)
    for x, scale in zip(cases.train, cases.scale, strict=True):
        for origin in range(len(x) - period, max(shortest, 6) - 1, -period - (period > 1))[:origins]:
            length = longest if rng.random() < 0.5 else round(shortest * (longest / shortest) ** rng.random())
            rows.append((x[:origin][-length:], x[origin : origin + cases.test.shape[1]], scale))
    if period > 1:
        effects = jg.fit(jg.Seasonal(jg.Auto(), period), [past for past, *_ in rows]).params.adjustment
        rows = [row for row, own in zip(rows, effects, strict=True) if np.ptp(own) == 0]
    train, test, scale = zip(*rows, strict=True)
    return Cases(list(train), test, np.array(scale))


def read(indicators, curves):
    """The windows of each of `SOURCES`."""
    cases = {
        "M1": inside("M1"),
        "M3": inside("M3"),
        "M1 quarterly": inside("M1", "quarterly", 4),
        "M3 quarterly": inside("M3", "quarterly", 3),
        "M3 monthly": inside("M3", "monthly", 2),
        "short": world_bank.windows(indicators, False, 3, 5),
        "medium": world_bank.windows(indicators, False, 6, 30, 3),
        "long": world_bank.windows(indicators, False, 31, 60),
        "growth": growth.windows(curves, False, range(1992, 2019)),
        "simulated": growth.simulated(1500),
    }
    return {name: Windows.of(own) for name, own in cases.items()}


def forecast_loss(rules, source, windows):
    forecast = windows.forecast(rules)[0]
    error = jnp.abs(forecast - windows.actual)
    share = windows.mean(error / (jnp.abs(forecast) + jnp.abs(windows.actual) + 1e-100))
    loss = jnp.log(share + 0.01) if source.relative else 0.75 * windows.log_mean(error, CAP) + 0.25 * jnp.log(share)
    return source.forecasts * loss / sum(one.forecasts for one in SOURCES.values())


def interval_loss(rules, source, windows):
    (forecast, spread), loss = windows.forecast(rules), 0
    for level, margin in MARGINS.items():
        values = [windows.actual, *(end[..., 0] for end in limits(forecast[..., None], spread, level))]
        if source.relative:
            values = [jnp.arcsinh(10 * v / windows.history.last[:, None]) for v in values]
        score = interval_score(*values, level + source.margin * margin)
        loss += jnp.log(windows.mean(score)) if source.relative else windows.log_mean(score, CAP * 200 / (100 - level))
    return source.intervals * loss / len(MARGINS) / sum(one.intervals for one in SOURCES.values())


def minimise(loss, ridge, rules, data, **start):
    """The rules with some of their fields learnt by BFGS."""
    flat, unravel = ravel_pytree(start)

    @jax.jit
    @jax.value_and_grad
    def objective(values, data):
        total = sum(loss(rules._replace(**unravel(values)), SOURCES[name], own) for name, own in data.items())
        return 30 * (total + ridge * values @ values)  # a curvature near one suits the first steps

    found = minimize(objective, flat, (data,), jac=True, method="BFGS", options={"maxiter": STEPS}).x
    return rules._replace(**jax.tree.map(lambda a: np.asarray(a).round(3), unravel(found)))


def learn(data):
    """`Auto`'s rules, from zero."""
    rules = jg.Auto()._rules
    rules = minimise(
        forecast_loss, FORECAST_RIDGE, rules, data, gate=0 * rules.gate, growth=0 * rules.growth, noise=0 * rules.noise
    )
    data = {name: own for name, own in data.items() if SOURCES[name].intervals}
    return minimise(interval_loss, INTERVAL_RIDGE, rules, data, sides=0 * rules.sides)


def save(rules):
    """Into the package, with a line for each row."""

    def text(values):
        rows = ",\n".join(f"    {json.dumps(row)}" for row in values.tolist()) if values.ndim > 1 else None
        return f"[\n{rows}\n  ]" if rows else json.dumps(values.tolist())

    learnt = rules._asdict()
    del learnt["jump"]  # it is set so that the 95% interval holds both sides of a clear outlier
    FILE.write_text("{\n" + ",\n".join(f'  "{name}": {text(np.array(v))}' for name, v in learnt.items()) + "\n}\n")


if __name__ == "__main__":
    with jax.enable_x64(True):
        save(learn(read(*sys.argv[1:])))
    print(FILE.read_text())
