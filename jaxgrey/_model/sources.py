"""Where the estimate that answers a question comes from: the data, given parameters, or an earlier fit."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int8, PyTree

from jaxgrey._data.panel import Panel
from jaxgrey._data.record import Record, static
from jaxgrey._data.series import Series
from jaxgrey._model.checks import checked_estimate, grid_reason
from jaxgrey._model.observe import Observed, observe
from jaxgrey._model.protocol import Estimate, Model
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.guards import all_finite


class Source(Record):
    """The default source, which fits the model to the series.

    Attributes:
        given: the parameters were not estimated.
        chosen: the names of any hyperparameters that were chosen on the same data.
    """

    given: bool = static()
    chosen: tuple[str, ...] = static()

    def estimated(self, model: Model, rows: Panel) -> tuple[Observed, Estimate]:
        """The series that the model sees, and its estimate."""
        observed = observe(rows, model.traits)
        return observed, self.estimate(model, observed.series, observed.reason)

    def estimate(self, model: Model, series: Series, *reasons: Int8[Array, ""]) -> Estimate:
        """The estimate, whose reason also covers any `reasons` that were found in the data."""
        return checked_estimate(model, series, *reasons)


FROM_DATA = Source(False, ())


class Given(Source):
    """Parameters that the caller gives in place of an estimate."""

    params: PyTree

    def estimate(self, model: Model, series: Series, *reasons: Int8[Array, ""]) -> Estimate:
        theta = model.from_params(self.params, series)
        broken = flag(~all_finite((theta, self.params)), Reason.BAD_PARAMETERS)
        return Estimate(theta, worst(broken, grid_reason(model, series), *reasons), 0, jnp.ones_like(series.step))


class Stored(Source):
    """The estimate that a `Fit` holds."""

    found: Estimate

    def estimate(self, model: Model, series: Series, *reasons: Int8[Array, ""]) -> Estimate:
        return self.found._replace(reason=worst(self.found.reason, *reasons))


class Edited(Stored):
    """A stored estimate whose parameters were `old`, and which the caller may have changed to `new`."""

    old: PyTree
    new: PyTree

    def estimate(self, model: Model, series: Series, *reasons: Int8[Array, ""]) -> Estimate:
        estimate, same = super().estimate(model, series, *reasons), jnp.asarray(True)
        for a, b in zip(jax.tree.leaves(self.old), jax.tree.leaves(self.new), strict=True):
            same &= jnp.all((a == b) | (jnp.isnan(a) & jnp.isnan(b)))
        if not model.traits.takes_params:
            return estimate._replace(reason=worst(estimate.reason, flag(~same, Reason.BAD_PARAMETERS)))

        def kept(stored: Array | None, moved: Array | None) -> Array | None:
            # Parameters in the caller's units may be out of range where the solution is not.
            return moved if stored is None or moved is None else jnp.where(same & ~jnp.isfinite(moved), stored, moved)

        theta = model.edited(estimate.theta, self.old, self.new, series)
        theta = jax.tree.map(kept, estimate.theta, theta, is_leaf=lambda part: part is None)
        broken = flag(~same & ~all_finite((theta, self.new)), Reason.BAD_PARAMETERS)
        return estimate._replace(theta=theta, reason=worst(estimate.reason, broken))
