"""The checks that users of grey models expect of a fit, for one series."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxgrey._data.panel import Outcome, Panel
from jaxgrey._data.series import Series
from jaxgrey._data.types import Values
from jaxgrey._model.checks import checked_fitted
from jaxgrey._model.protocol import Model
from jaxgrey._model.status import failed
from jaxgrey._numerics.guards import divide, root
from jaxgrey._questions.sources import ModelQuestion

LOOK_AHEAD = 3  # steps of the forecast that the flags look at
EXPLOSIVE_GROWTH = 0.5  # a step, on a logarithmic scale
GRADE_C, GRADE_P = (0.35, 0.5, 0.65), (0.95, 0.8, 0.7)


class Diagnostics(eqx.Module):
    """Checks of a fit. Each field has the batch's shape, then one entry an output if the model has `outputs`.

    A failed series has NaN, grade 4, and no flag set.

    Attributes:
        level_ratio: each observation's predecessor divided by it, `(..., n - 1)`.
        level_ratio_ok: whether all of those lie within exp(+-2 / (n + 1)).
        C: the posterior variance ratio, the sd of the residuals over the sd of x.
        P: the small-error probability, the share of residuals within 0.6745 sd(x) of their mean.
        relational_degree: the grey relational degree of the fit and the data, at resolution 0.5.
        mape: the mean absolute percentage error of the fit, over the non-zero observations.
        grade: 1 (good), 2 (qualified), 3 (barely qualified) or 4 (unqualified): the worse of what C and P give.
        sign_flip: the data never changes sign, but the fit or the next few steps do.
        explosive: the path grows by more than 65% a step at its end, or does not last the next few steps.
        condition: the condition number of the regression, with its columns scaled to unit length. One a series.
        degrees_of_freedom: regression rows less coefficients. One a series.
        trusted: the series has a forecast, a degree of freedom, a grade under 4, neither flag, and a condition number
            that leaves half the digits. One a series.
    """

    level_ratio: Float[Values, "*batch n-1"] | Float[Values, "*batch n-1 d"]
    level_ratio_ok: Bool[Values, "*batch"] | Bool[Values, "*batch d"]
    C: Float[Values, "*batch"] | Float[Values, "*batch d"]
    P: Float[Values, "*batch"] | Float[Values, "*batch d"]
    relational_degree: Float[Values, "*batch"] | Float[Values, "*batch d"]
    mape: Float[Values, "*batch"] | Float[Values, "*batch d"]
    grade: Int[Values, "*batch"] | Int[Values, "*batch d"]
    sign_flip: Bool[Values, "*batch"] | Bool[Values, "*batch d"]
    explosive: Bool[Values, "*batch"] | Bool[Values, "*batch d"]
    condition: Float[Values, "*batch"]
    degrees_of_freedom: Int[Values, "*batch"]
    trusted: Bool[Values, "*batch"]


def condition_limit(dtype: Any) -> float:
    """The condition number beyond which half the digits may be lost."""
    return float(np.finfo(dtype).eps) ** -0.5


def _accuracy(series: Series, fitted: Float[Array, "n d"]) -> dict[str, Array]:
    """The measures that compare the residuals with the data."""
    x, mask = series.scaled, series.mask[:, None]
    noise = float(jnp.finfo(x.dtype).eps) ** 0.75  # an exact fit leaves this much in working units
    residuals = jnp.where(mask, x - fitted / series.scale[None], 0)
    residuals = jnp.where(jnp.abs(residuals) < noise, 0, residuals)
    count = series.count.astype(x.dtype)
    sd, misfit = (root(series.variance(v) * divide(count, count - 1)) for v in (x, residuals))
    sd = jnp.where(sd < noise, 0, sd)
    C = divide(misfit, sd, jnp.where(misfit > 0, jnp.inf, 0))
    small = jnp.abs(residuals - series.mean(residuals)[None]) <= 0.6745 * sd[None]
    P = series.mean(small.astype(x.dtype))
    gap = jnp.abs(residuals)
    least, half_most = jnp.min(gap, 0, where=mask, initial=jnp.inf)[None], gap.max(0)[None] / 2
    by_c = sum((limit < C).astype(jnp.int8) for limit in GRADE_C)
    by_p = sum((limit > P).astype(jnp.int8) for limit in GRADE_P)
    return {
        "C": C,
        "P": P,
        "relational_degree": series.mean(divide(least + half_most, gap + half_most, 1)),
        "mape": 100 * series.total(divide(gap, jnp.abs(x))) / series.total((x != 0).astype(x.dtype)),
        "grade": 1 + jnp.maximum(by_c, by_p),
    }


def _flags(model: Model, series: Series, fitted: Float[Array, "n d"], ahead: Float[Array, "h d"]) -> dict[str, Array]:
    """The warnings that come from the path itself."""
    x, ahead = series.scaled, ahead / series.scale[None]
    path = jnp.concatenate([jnp.where(series.mask[:, None], fitted / series.scale[None], x), ahead])
    noise = float(jnp.finfo(x.dtype).eps) ** 0.5
    flip = ((x >= 0).all(0) & (path < -noise).any(0)) | ((x <= 0).all(0) & (path > noise).any(0))
    reach = jnp.maximum(jnp.abs(x).max(0), noise)
    # The step from one season to the next is no growth, so there growth counts from the largest observation.
    before, steps = (reach, LOOK_AHEAD) if model.traits.by_season else (jnp.abs(ahead[-2]), 1)
    surging = jnp.abs(ahead[-1]) > jnp.maximum(np.exp(EXPLOSIVE_GROWTH * steps).item() * before, reach)
    return {
        "sign_flip": flip,
        "explosive": surging | ~jnp.isfinite(ahead).all(0) | (jnp.abs(ahead).max(0) > 10 * reach),
    }


class Diagnose(ModelQuestion):
    """The fields of `Diagnostics`, with the level ratios by row. Drivers hold their last value."""

    def __call__(self, rows: Panel) -> Outcome:
        observed, estimate = self.estimated(rows)
        model, series = self.model, observed.series
        fitted, reason = checked_fitted(model, estimate, series)
        ok = ~failed(reason)
        x = model.modelled(estimate.theta, series).x
        ratio = jnp.pad(x[:-1] / x[1:], ((1, 0), (0, 0)), constant_values=jnp.nan)
        within = jnp.abs(jnp.log(ratio[1:])) < 2 / (series.count.astype(ratio.dtype) + 1)
        flags = _flags(
            model, series, fitted, model.predict(estimate.theta, series, series.ahead(series.count, LOOK_AHEAD))
        )
        flags["level_ratio_ok"] = jnp.all(within | ~series.mask[1:, None], 0)
        each = _accuracy(series, fitted) | {name: value & ok for name, value in flags.items()}
        each["grade"] = jnp.where(ok, each["grade"], 4)
        freedom = estimate.freedom(series)
        doubts = jnp.any((each["grade"] == 4) | each["sign_flip"] | each["explosive"])
        trusted = ok & ~doubts & (freedom > 0) & (estimate.condition < condition_limit(ratio.dtype))
        each = jax.tree.map(lambda a: a[0] if model.outputs is None else a, each)
        values = each | {"condition": estimate.condition, "degrees_of_freedom": freedom, "trusted": trusted}
        # The first row has no ratio and is never read. It is not left as NaN, for the sake of `jax.debug_nans`.
        unread = (rows.on_callers_axis(jnp.arange(len(ratio), dtype=jnp.int32)) == 0)[:, None]
        return Outcome(values, reason, jnp.where(unread, 1, observed.on_raw_rows(ratio)))
