"""Gives a `Pooled` model its pool, from a whole batch or from what each window of a backtest could know."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from jaxgrey._data.panel import Outcome, Panel, dense
from jaxgrey._data.types import Values, namespace
from jaxgrey._model.options import with_fields
from jaxgrey._model.protocol import Model
from jaxgrey._model.sources import FROM_DATA
from jaxgrey._model.status import Reason, flag, worst
from jaxgrey._numerics.guards import all_finite
from jaxgrey._runtime.panels import is_on_host, over_series
from jaxgrey._wrappers.pooled import evidence, lacks_pool, reduced


def _evidence_of(model: Model, rows: Panel) -> Outcome:
    (series, *_), estimate = FROM_DATA.estimated(model, rows)
    found = evidence(model, estimate.theta, series)
    return Outcome(found, worst(estimate.reason, flag(~all_finite(found), Reason.OVERFLOW)))


def _pools(model: Any, panel: Panel) -> dict[str, Any]:
    """The fields of the model, with batch axes, which have size one if all the series are one pool."""

    def total(values: Any) -> Any:
        if panel.pools is None:
            return values.sum(0, keepdims=True)
        return np.stack([np.bincount(panel.pools, column) for column in values.T], 1)[panel.pools].astype(values.dtype)

    found = over_series(_evidence_of, model.model, panel.replace(future_t=None, future_exog=None)).values
    shape = (1,) * len(panel.batch) if panel.pools is None else panel.batch
    return {k: reduced(model, k, v.reshape(-1, v.shape[-1]), total).reshape(*shape, -1) for k, v in found.items()}


def with_pool(model: Model, panel: Panel) -> Model:
    """A `Pooled` model with the pool of these series, unless it has one. Any other model is returned as it is."""
    return with_fields(model, **_pools(model, panel)) if lacks_pool(model) else model


def with_past_pools(model: Model, panel: Panel, cutoff: Int[Values, "*windows_and_batch"], window: int | None) -> Model:
    """The same with a pool for each window of a backtest, from what every series had shown by that window's cutoff."""
    if not lacks_pool(model):
        return model
    xp = np if is_on_host([cutoff, *model._parts.leaves]) else jnp
    x, times = dense(panel.x), dense(panel.t if panel.clock is None else panel.clock)
    rows = np.arange(x.shape[-2]).reshape(*(1,) * len(panel.batch), -1)
    times = rows if times is None else namespace(times).asarray(times)[..., 0]
    ends = xp.take_along_axis(
        xp.broadcast_to(times, (*cutoff.shape, x.shape[-2])), xp.maximum(cutoff, 0)[..., None], -1
    )

    def learn(pools: dict[str, Any] | None, moment: Any) -> dict[str, Any]:
        stop = xp.where(times <= moment, rows, -1).max(-1, keepdims=True)
        known = (rows <= stop) & (rows > stop - (window or x.shape[-2]))
        found = _pools(model, panel.replace(x=xp.where(known[..., None], x, np.nan)))
        found = {name: xp.broadcast_to(new, (*cutoff.shape, new.shape[-1])) for name, new in found.items()}
        return {name: xp.where(ends == moment, new, pools[name] if pools else 0) for name, new in found.items()}

    if xp is jnp:
        moments = jnp.unique(ends, size=min(ends.size, times.size))
        empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(learn, None, moments[0]))
        return with_fields(model, **jax.lax.scan(lambda *both: (learn(*both), None), empty, moments)[0])
    pools = None
    for moment in np.unique(ends):
        pools = learn(pools, moment)
    return with_fields(model, **pools or {})
