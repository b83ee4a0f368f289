"""Learn `Auto`'s defaults, and write them into the package.

python benchmarks/learn_auto.py WORLD_BANK_FILE

It reads the training parts of M1 and M3, and three quarters of the World Bank's indicators.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import world_bank
from competitions import CAP, PERIODS, competition, interval_score
from scipy.optimize import minimize

import jaxgrey as jg

# Each level is learnt as the quantiles of a higher one. Learnt as itself it covered too little, even of these windows.
LEVELS = {50: 55, 80: 83.5, 95: 96.7}
STEPS, RIDGE = 40, 2e-4
SIDES = (6, 7)


class Learner(jg.Auto):
    """`Auto` with the coefficients of its sides as a leaf, so that they have a gradient."""

    _side_coefficients: jax.Array = None

    def __init__(self, gate, error_scale=None, sides=None):
        super().__init__(gate=gate, error_scale=error_scale)
        self._side_coefficients = sides


class Windows(NamedTuple):
    """Pasts padded with NaN, what followed them, the weight of each step, the scale of MASE, and one-hot groups."""

    past: jax.Array
    actual: jax.Array
    weight: jax.Array
    scale: jax.Array
    groups: jax.Array

    @staticmethod
    def of(past, actual, scale, group):
        past, actual = (
            np.array([np.pad(v, (0, max(map(len, part)) - len(v)), constant_values=np.nan) for v in part])
            for part in (past, actual)
        )
        known, group = ~np.isnan(actual), np.unique(group, return_inverse=True)[1]
        weight = known / known.mean(0) / known.shape[1]  # each step ahead counts the same
        return Windows(
            past,
            np.nan_to_num(actual, nan=1),
            weight,
            np.array(scale),
            np.eye(group.max() + 1)[group] / np.bincount(group),
        )

    def log_mean(self, errors, cap):
        each = jnp.sum(self.weight * errors, 1) / self.scale
        return jnp.log(jnp.minimum(each, cap) @ self.groups).mean()


def inside(name, kind, origins):
    """Windows from the last origins inside the training parts. Half of them are cut short, as users' series are."""
    cases, period, rng, rows = competition(name, kind), PERIODS[kind], np.random.default_rng(0), []
    shortest, longest = (3, 44) if period == 1 else (2 * period, 4 * period)
    for x, scale in zip(cases.train, cases.scale, strict=True):
        for origin in range(len(x) - period, max(shortest, 6) - 1, -period - (period > 1))[:origins]:
            length = longest if rng.random() < 0.5 else round(shortest * (longest / shortest) ** rng.random())
            rows.append((x[:origin][-length:], x[origin : origin + cases.test.shape[1]], scale, 0))
    return Windows.of(*zip(*rows, strict=True))


def sources(path):
    """The weight, period and windows of each."""
    return [
        (2.0, 1, inside("M1", "yearly", 8)),
        (1.0, 1, inside("M3", "yearly", 8)),
        (0.1, 1, Windows.of(*world_bank.windows(path, False, 3, 5))),
        (1.5, 1, Windows.of(*world_bank.windows(path, False, 6, 30, 3))),
        (0.2, 1, Windows.of(*world_bank.windows(path, False, 31, 60))),
        (0.3, 4, inside("M1", "quarterly", 4)),
        (0.2, 4, inside("M3", "quarterly", 3)),
        (0.2, 12, inside("M3", "monthly", 2)),
    ]


def _for(period, model):
    return model if period == 1 else jg.Seasonal(model, period)


def forecast_loss(gate, period, windows):
    forecast = jg.forecast(_for(period, jg.Auto(gate=gate)), windows.past, windows.actual.shape[1])
    error = jnp.abs(forecast - windows.actual)
    relative = jnp.sum(windows.weight * error / (jnp.abs(forecast) + jnp.abs(windows.actual) + 1e-100), 1)
    return 0.75 * windows.log_mean(error, CAP) + 0.25 * jnp.log(relative.mean())


def interval_loss(values, period, windows, gate):
    error_scale, sides = jnp.split(values, [len(values) - np.prod(SIDES)])
    fit = jg.fit(_for(period, Learner(gate, error_scale, sides.reshape(SIDES))), windows.past)
    lower, upper = jg.interval(fit, windows.actual.shape[1], list(LEVELS))
    scores = [
        windows.log_mean(interval_score(windows.actual, lower[i], upper[i], aim), CAP * 200 / (100 - level))
        for i, (level, aim) in enumerate(LEVELS.items())
    ]
    return sum(scores) / len(scores)


def minimise(loss, size, data, *fixed):
    """From zero, by BFGS."""
    each, total = jax.jit(jax.value_and_grad(loss), static_argnums=1), sum(weight for weight, *_ in data)

    def objective(values):
        value, gradient = RIDGE * values @ values, 2 * RIDGE * values
        for weight, period, windows in data:
            own = each(values, period, windows, *fixed)
            value, gradient = value + weight / total * own[0], gradient + weight / total * own[1]
        return 30 * float(value), 30 * np.asarray(gradient)  # a curvature near one suits the first steps

    return minimize(objective, np.zeros(size), jac=True, method="BFGS", options={"maxiter": STEPS}).x.round(3)


def learn(path):
    """The contents of `auto.json`."""
    with jax.enable_x64(True):
        data, scales = (
            [(*rest, jax.tree.map(jnp.asarray, windows)) for *rest, windows in sources(path)],
            jg.Auto().error_scale.size,
        )
        gate = minimise(forecast_loss, jg.Auto().gate.size, data)
        values = minimise(interval_loss, scales + np.prod(SIDES), [source for source in data if source[1] == 1], gate)
    return {"gate": gate.reshape(5, -1), "error_scale": values[:scales], "sides": values[scales:].reshape(SIDES)}


def as_json(learnt):
    """With a line for each row."""

    def text(values):
        rows = ",\n".join(f"    {json.dumps(row)}" for row in values.tolist())
        return f"[\n{rows}\n  ]" if values.ndim > 1 else json.dumps(values.tolist())

    return "{\n" + ",\n".join(f'  "{name}": {text(values)}' for name, values in learnt.items()) + "\n}\n"


if __name__ == "__main__":
    target = Path(__file__).parent.parent / "jaxgrey" / "_wrappers" / "auto.json"
    target.write_text(as_json(learn(sys.argv[1])))
    print(target.read_text())
