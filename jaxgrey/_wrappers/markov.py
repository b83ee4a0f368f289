"""The wrapper behind `grey_markov`, which corrects a model by a Markov chain of its relative errors."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._model.checks import checked_estimate, checked_fitted
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Estimate, Model, Traits
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.guards import divide, once
from jaxgrey._numerics.linalg import add
from jaxgrey._wrappers.wrapper import Altering, Layers

MOST_EDGES = 16


class Markov(Altering[Params]):
    """Correct each of a model's values by the relative error that a Markov chain finds most likely.

    The relative error is (x - fitted) / x, and `edges` divides its range into the states of the chain. The wrapper's
    own part of theta holds the transition matrix and the state of the last observation.
    """

    edges: tuple[float, ...] = eqx.field(static=True)

    def __init__(self, model: Model[Params], edges: Sequence[float]):
        values = np.asarray(edges, float)
        if values.ndim != 1 or not 1 <= len(values) <= MOST_EDGES or not np.all(np.diff([-np.inf, *values, 1]) > 0):
            raise ValueError(f"edges must be 1 to {MOST_EDGES} increasing relative errors below 1; got {edges!r}")
        if model.outputs is not None:
            raise ValueError("a grey Markov model has one output")
        self.model, self.edges = model, tuple(values.tolist())

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(regular_only=True)

    def _states(self, fitted: Float[Array, "n 1"], series: Series) -> Float[Array, "n states"]:
        """Return the state of each observation as a one-hot row. Rows of padding are all zero."""
        errors = divide(series.x - fitted, series.x)
        state = once(
            jnp.where(series.mask[:, None], add((errors >= edge).astype(errors.dtype) for edge in self.edges), -1)
        )
        return (state == jnp.arange(len(self.edges) + 1, dtype=state.dtype)[None]).astype(state.dtype)

    def _factor(self, chances: Float[Array, "m states"]) -> Float[Array, "m 1"]:
        """Return the divisor that corrects each value: one minus the midpoint of the most likely state.

        The two outer states are unbounded, so each uses its one edge as its midpoint. If probabilities are equal to
        within rounding, the lowest state wins.
        """
        centres = np.convolve([self.edges[0], *self.edges, self.edges[-1]], [0.5, 0.5], "valid")
        factor, least = jnp.ones_like(chances[:, 0]), chances.max(1) - 64 * float(jnp.finfo(chances.dtype).eps)
        for state, centre in reversed(list(enumerate(centres.tolist()))):
            factor = jnp.where(chances[:, state] >= least, 1 - centre, factor)
        return factor[:, None]

    def estimate(self, series: Series) -> Estimate:
        inner = checked_estimate(self.model, series)
        fitted, reason = checked_fitted(self.model, inner, series)
        states = self._states(fitted, series)
        counts = jnp.sum(states[:-1, :, None] * states[1:, None], 0)
        chain = divide(counts, counts.sum(1, keepdims=True), 1 / len(counts))
        reason = worst(reason, flag(jnp.any(series.x == 0), Reason.OUT_OF_DOMAIN))
        return inner._replace(theta=Layers(inner.theta, (chain, series.with_values(states).x[-1])), reason=reason)

    def fitted(self, theta: PyTree, series: Series) -> Float[Array, "n 1"]:
        fitted, (chain, _) = self.model.fitted(theta.inner, series), theta.own
        factors = jnp.sum(self._states(fitted, series)[:-1] * self._factor(chain).T, 1, keepdims=True)
        return jnp.concatenate([fitted[:1], divide(fitted[1:], factors)])

    def predict(self, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon 1"]:
        chain, last_state = theta.own

        def step(chances: Array, _: None) -> tuple[Array, Array]:
            chances = jnp.sum(chances[:, None] * chain, 0)
            return chances, chances

        chances = lax.scan(step, last_state, length=len(future.t))[1]
        return self.model.predict(theta.inner, series, future) / self._factor(chances)

    def equation(self, params: Params) -> list[str]:
        return [*self.model.equation(params), "corrected by a Markov chain of its relative errors"]
