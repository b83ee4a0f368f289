"""Learns the network by which `Pooled(Auto())` reads its pool, and writes it to `jaxgrey/_auto/pool.json`.

    python benchmarks/learn_pool.py WORLD_BANK_FILE GROWTH_FILE

It learns on three quarters of the World Bank's indicators, the adoption curves of two thirds of the countries, the
training parts of M1 and M3, and simulated pools. Some of the pools are of unrelated series, so that it
learns when to take nothing.
"""

import json
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from competitions import CAP, PERIODS, competition
from panels import HORIZON, countries, mixed, panels, tables

import jaxgrey as jg
from jaxgrey._auto import pool
from jaxgrey._auto.blend import blend
from jaxgrey._data.panel import Outcome
from jaxgrey._intake.call import read_panel
from jaxgrey._model.observe import observe
from jaxgrey._model.status import Reason, flag
from jaxgrey._runtime.panels import over_series

LENGTHS = (2, 2, 3, 4, 5, 7, 10, 15, 22)
HIDDEN, STEPS, BATCH, DECAY = 12, 12_000, 2048, 0.16
RNG = np.random.default_rng(0)


def _summary(model, rows):
    series = observe(rows).series
    history = model._history(series)[0]
    return Outcome(
        (blend(model._rules, history), history, pool.evidence(history), series.scale), flag(False, Reason.OK)
    )


def competitions(n):
    """Windows of the training parts of M1 and M3, in pools of neighbours or at random."""
    for kind, period in PERIODS.items():
        long = [x for name in ("M1", "M3") for x in competition(name, kind).train if len(x) >= n + HORIZON]
        for draw in range(16 if period == 1 else 1):
            rows = np.array([x[(k := RNG.integers(len(x) - n - HORIZON + 1)) : k + n + HORIZON] for x in long])
            rows = rows[np.ptp(rows[:, :n], axis=1) > 0]
            for own in np.array_split(
                RNG.permutation(rows) if draw % 4 else rows, max(len(rows) // RNG.choice([40, 300]), 1)
            ):
                yield own[:, :n], own[:, n:]


def simulated(n, pools=150):
    """Pools whose growth is steady and more or less alike, under shocks that last and noise that does not."""
    for _ in range(pools):
        shape, (shock, share) = (RNG.choice([20, 60]), n + HORIZON), (np.exp(RNG.uniform(-5, -2.8)), RNG.random())
        rates = RNG.normal(0.03, 0.04) + 0.02 * RNG.random() ** 2 * RNG.normal(size=(shape[0], 1))
        shocks = shock * (RNG.normal(size=shape) + RNG.choice([0, 0.5]) * RNG.normal(size=shape[1]))
        x = np.exp(np.cumsum(rates + share**0.5 * shocks, 1) + (1 - share) * shock * RNG.normal(size=shape))
        yield x[:, :n], x[:, n:]


def examples(indicators, curves, n):
    """For each series of many pools: its blend and history, its pool, what followed, and its unit and weight."""
    related = list(panels(indicators, n, cuts=12))
    cuts = [
        *related,
        *mixed(related[::6], 40),
        *mixed(related[1::12], 400),
        *competitions(n),
        *simulated(n),
        *list(panels(curves, n, cuts=99)) * (4 if n == 2 else 1),
    ]
    cuts += [(past[:size], future[:size]) for past, future in related[::2] for size in RNG.integers(3, 16, 1)]
    cuts = [(-past, -future) if RNG.random() < 0.05 else (past, future) for past, future in cuts]
    past, future = (np.concatenate(part) for part in zip(*cuts, strict=True))
    group = np.repeat(np.arange(len(cuts)), [len(own) for own, _ in cuts])
    unit = np.abs(np.diff(past)).mean(1)
    ragged = (RNG.random(len(cuts)) < 0.2)[group]  # in such a pool, some series start late
    past = np.where(ragged[:, None] & (np.arange(n) < RNG.integers(-n, n, len(past))[:, None]), np.nan, past)
    theta, history, evidence, scale = over_series(_summary, jg.Auto(), read_panel(jg.Auto(), past)).values
    sums = np.stack([np.bincount(group, column) for column in evidence.T], 1)[group]
    errors = np.minimum(np.abs(jg.forecast(jg.Auto(), past, HORIZON) - future).mean(1) / unit, CAP)
    weight = 1 / (np.bincount(group, errors) / np.bincount(group))[group]
    return theta, history, sums, future / scale, unit / scale[:, 0], weight


def loss(layers, theta, history, sums, actual, unit, weight):
    forecast = pool.pooled(layers, theta, history, sums).path(history.last, jnp.arange(1.0, HORIZON + 1))
    return weight * CAP * jnp.tanh(jnp.abs(forecast - actual).mean() / unit / CAP)


def learn(data):
    layers = RNG.normal(0, 0.3, (HIDDEN, 38)), np.zeros((20, HIDDEN + 1))
    optimizer = optax.chain(
        optax.zero_nans(),
        optax.clip_by_global_norm(1),
        optax.adamw(optax.cosine_decay_schedule(0.01, STEPS), weight_decay=DECAY),
    )

    @jax.jit
    def step(layers, state, data, rows):
        batch = jax.tree.map(lambda a: a[rows], data)
        gradient = jax.grad(lambda layers: jax.vmap(lambda *own: loss(layers, *own))(*batch).mean())(layers)
        updates, state = optimizer.update(gradient, state, layers)
        return optax.apply_updates(layers, updates), state

    data, layers = jax.tree.map(jnp.asarray, (data, layers))
    state = optimizer.init(layers)
    for _ in range(STEPS):
        layers, state = step(layers, state, data, RNG.integers(len(data[-1]), size=BATCH))
    return layers


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    indicators = tables(sys.argv[1], held_out=False)
    curves = {name: countries(table, held_out=False) for name, table in tables(sys.argv[2]).items()}
    found = learn(jax.tree.map(lambda *each: np.concatenate(each), *(examples(indicators, curves, n) for n in LENGTHS)))
    rows = [
        "[\n" + ",\n".join(f"  {json.dumps(row.round(3).tolist())}" for row in np.array(one)) + "\n]" for one in found
    ]
    Path(pool.__file__).with_name("pool.json").write_text(f"[{', '.join(rows)}]\n", encoding="utf-8")
