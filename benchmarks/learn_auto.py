"""Learn `Auto`'s defaults from the training parts of the yearly M1 and M3 series, and write them into the package.

python benchmarks/learn_auto.py
"""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from competitions import HORIZON, interval_score, naive_error, yearly

import jaxgrey as jg

ORIGINS, SHORTEST, SHORT = 12, 6, 8
STEPS, RIDGE = 250, 2e-4


def windows(names):
    """Rolling origins inside the training parts. Each competition has the same weight, and each series within it."""
    rows = []
    for name in names:
        train, _ = yearly(name)
        for x in train:
            origins = range(len(x) - 1, SHORTEST - 1, -1)[:ORIGINS]
            for origin in origins:
                # Every other origin is also seen through its last few points alone, as users' short series would be.
                for start in [0] + [origin - SHORT] * (origin > SHORT and origin % 2 == 1):
                    rows.append(
                        (x[start:origin], x[origin : origin + HORIZON], naive_error(x), 1 / len(origins) / len(train))
                    )
    past, actual, scale, weight = zip(*rows, strict=True)
    past, actual = (
        np.array([np.pad(v, (0, max(map(len, part)) - len(v)), constant_values=np.nan) for v in part])
        for part in (past, actual)
    )
    weight = np.array(weight)[:, None] * ~np.isnan(actual)
    return past, np.nan_to_num(actual, nan=1), np.array(scale)[:, None], weight / weight.sum()


def minimise(loss, size, *data):
    optimizer = optax.adam(optax.cosine_decay_schedule(0.1, STEPS))

    @jax.jit
    def step(values, state, *data):
        change, state = optimizer.update(jax.grad(lambda v: loss(v, *data) + RIDGE * jnp.sum(v**2))(values), state)
        return values + change, state

    values = jnp.zeros(size)
    state = optimizer.init(values)
    for _ in range(STEPS):
        values, state = step(values, state, *data)
    return np.round(np.asarray(values), 3)


def forecast_loss(gate, past, actual, scale, weight):
    forecast = jg.forecast(jg.Auto(gate=gate), past, HORIZON)
    error = weight * jnp.abs(forecast - actual)
    return (jnp.log(jnp.sum(error / scale)) + jnp.log(jnp.sum(error / (jnp.abs(forecast) + jnp.abs(actual))))) / 2


def interval_loss(error_scale, gate, past, actual, scale, weight):
    lower, upper = jg.interval(jg.fit(jg.Auto(gate=gate, error_scale=error_scale), past), HORIZON, [80, 95])
    scores = [
        jnp.sum(weight * interval_score(actual, lower[i], upper[i], level) / scale) for i, level in enumerate((80, 95))
    ]
    return jnp.log(jnp.array(scores)).mean()


def learn(names):
    """An `Auto` learnt from nothing on these competitions."""
    with jax.enable_x64(True):
        data = jax.tree.map(jnp.asarray, windows(names))
        gate = minimise(forecast_loss, jg.Auto().gate.size, *data)
        return jg.Auto(gate=gate, error_scale=minimise(interval_loss, jg.Auto().error_scale.size, gate, *data))


if __name__ == "__main__":
    model = learn(["M1", "M3"])
    rows = ",\n".join(f"    {json.dumps(row)}" for row in model.gate.reshape(5, -1).tolist())
    path = Path(__file__).parent.parent / "jaxgrey" / "_wrappers" / "auto.json"
    path.write_text(f'{{\n  "gate": [\n{rows}\n  ],\n  "error_scale": {json.dumps(model.error_scale.tolist())}\n}}\n')
    print(path.read_text())
