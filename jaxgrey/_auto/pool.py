"""What `Auto` takes from the other series of a pool.

Each series gives a few features without units. A small network, learnt in advance, reads a series' own features beside
their mean and spread in the pool. It chooses how much of some candidate trends to add to the series' blend.
"""

import functools
import json
from importlib import resources

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._auto.blend import Theta
from jaxgrey._auto.history import TINY, History, rounding
from jaxgrey._numerics.guards import once, root
from jaxgrey._numerics.linalg import matvec

# Growth rates per step are averaged on a scale that is linear up to about this, and beyond it rises as their root.
KNEE = 0.05
# With this many other series in its pool, a series takes half of the change.
HALF_POOL = 4
# A candidate trend counts as no further from the blend's own than this many times the series' usual surprise.
REACH = 4.0


@functools.cache
def learnt_layers() -> tuple[Float[np.ndarray, "outputs inputs"], ...]:
    """The two layers of the network, each with its biases in the first column."""
    return tuple(map(np.array, json.loads(resources.files(__package__).joinpath("pool.json").read_bytes())))


def features(history: History) -> Float[Array, " 12"]:
    """What a series tells its pool. The first four are its mean and last changes, and its mean and last growth."""
    changes, rates = history.changes, history.rates
    size = changes.size + rounding(history.last)
    trend, latest = changes.mean / size, jnp.tanh((changes.drift + changes.jump) / size / 2)
    growth = jnp.clip(jnp.stack([rates.overall, rates.last, rates.medium]), -1, 1)
    others = [changes.recent_trend, changes.autocorrelation, rates.defined, rates.slowing, 1 / changes.number.clip(1)]
    others += [root(changes.size / (changes.level + size)), jnp.tanh(changes.excess / size)]
    return jnp.concatenate([jnp.stack([trend, latest]), growth / jnp.sqrt(KNEE + jnp.abs(growth)), jnp.stack(others)])


def evidence(history: History) -> Float[Array, " 25"]:
    """One, the features and their squares, whose sums are the pool. A series that never moved gives zeros."""
    own = features(history)
    return jnp.where(history.changes.size > 0, jnp.concatenate([jnp.ones_like(own[:1]), own, own**2]), 0)


def pooled(layers: tuple[ArrayLike, ...], theta: Theta, history: History, sums: Float[Array, " 25"]) -> Theta:
    """Change a series' blend: give a share to growth at the pool's rate, and move its drift, start and damping."""
    (last, *_, changes, rates), own, floor = history, features(history), rounding(history.last)
    others, (mean, square) = jnp.maximum(sums[0] - 1, 0), jnp.split(sums[1:] / sums[0].clip(1), 2)
    first, second = (jnp.asarray(layer, last.dtype) for layer in layers)
    inputs = jnp.concatenate([own, mean, root(square - mean**2), 1 / jnp.sqrt(1 + others)[None]])
    hidden = matvec(first[:, 1:], once(inputs)) + first[:, 0]
    chosen = matvec(second[:, 1:], once(hidden / jnp.sqrt(1 + hidden**2))) + second[:, 0]
    # A series that keeps to a line or to an exponential is in little doubt, and takes little from the pool.
    doubt = jnp.minimum(changes.deviation, rates.deviation * jnp.abs(last) + (1 - rates.defined) * changes.deviation)
    doubt, trust = jnp.where(changes.number > 1, doubt, changes.size), others / (others + HALF_POOL)
    usual = mean[2:4] * (jnp.abs(mean[2:4]) + jnp.sqrt(mean[2:4] ** 2 + 4 * KNEE)) / 2
    slopes = jnp.stack([changes.mean, changes.mean + changes.jump, changes.recent_drift, 0 * last])
    moves = jnp.concatenate([last * usual, changes.size * mean[:2], slopes])
    moves -= jnp.sum(theta.weights * (theta.c + theta.A * last))
    moves /= jnp.sqrt(1 + (moves / (REACH * doubt + floor)) ** 2)
    moves = jnp.append(moves, changes.excess * doubt / (changes.deviation + doubt + floor))
    drift, shift = trust * matvec(chosen[2:].reshape(2, -1), moves)
    trust *= doubt / (doubt + 0.1 * changes.size + floor)
    share, growing = trust * jax.nn.sigmoid(2 * chosen[1] - 3), np.eye(4, dtype=last.dtype)[-1]
    weights = (1 - share) * theta.weights + share * growing
    A = theta.A + growing * share * (usual[1] - theta.A) / (weights[-1] + TINY)
    return Theta(weights, A, theta.c + drift, theta.fade * jnp.exp(trust * chosen[0]), theta.noise - shift)
