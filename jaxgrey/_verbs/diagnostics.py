"""The checks that users of grey models expect of a fit, for one series."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxgrey._data.panel import Outcome, Panel
from jaxgrey._data.series import Series
from jaxgrey._data.types import Values
from jaxgrey._model.checks import ahead, checked_fitted
from jaxgrey._model.observe import Observed, look_ahead
from jaxgrey._model.protocol import Estimate, Model
from jaxgrey._model.sources import Source
from jaxgrey._model.status import failed
from jaxgrey._numerics.guards import divide, root

LOOK_AHEAD = 3  # steps of the forecast that the flags look at, unless a horizon is given
EXPLOSIVE_GROWTH = 0.5  # the logarithm of the growth in one step beyond which a forecast is explosive
# A forecast may reach `RUNAWAY` times the largest observation within `LOOK_AHEAD` steps. The limit then grows by the
# second factor with each further step.
RUNAWAY, RUNAWAY_GROWTH = 10.0, 1.25
GRADE_C, GRADE_P = (0.35, 0.5, 0.65), (0.95, 0.8, 0.7)
GRADE_MAPE = (10, 20, 50)  # in percent
DOUBTS = (
    ("changes sign", "Sign flip: the model gives values of a sign that the data never has, such as negative ones"),
    ("explodes", "Explosive growth: the forecast runs away"),
    ("rests on a poor fit", "Poor fit: the residuals are large beside the data's values or its variation"),
    ("is ill-conditioned", "Ill-conditioned: the parameters are barely determined"),
    ("is unchecked", "No degree of freedom: the model would fit any data of this length"),
)


class Diagnostics(eqx.Module):
    """Checks of a fit. Each field has the batch's shape, and then an axis of outputs if the model has them.

    A failed series has NaN, grade 4, and no flag set.

    Attributes:
        level_ratio: each observation's predecessor divided by it, `(..., n - 1)`.
        level_ratio_ok: whether all of those lie within exp(+-2 / (n + 1)).
        C: the posterior variance ratio, the sd of the residuals over the sd of x.
        P: the small-error probability, the share of residuals within 0.6745 sd(x) of their mean.
        relational_degree: the grey relational degree of the fit and the data, at resolution 0.5.
        mape: the mean absolute percentage error of the fit, over the non-zero observations.
        grade: 1 (good), 2 (qualified), 3 (barely qualified) or 4 (unqualified): the worst that C, P and MAPE give.
            The MAPE counts only if the data never changes sign. For a model whose fitted values are one-step
            forecasts, such as `Auto`, it then counts alone, since C and P judge a curve.
        sign_flip: the data never changes sign, but the fit or the forecast does.
        explosive: the forecast grows by more than 65% a step at its end, leaves the data far behind, or is not finite.
        condition: the condition number of the regression, with its columns scaled to unit length. It has no
            axis of outputs, nor have the next two fields.
        degrees_of_freedom: the rows of the regression less its coefficients.
        trusted: the series has a forecast, a degree of freedom, a grade under 4, neither flag, and a condition number
            that leaves half the digits.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> checks = jg.diagnose(jg.fit(jg.Grey(), x))
        >>> int(checks.grade), round(float(checks.mape), 1), bool(checks.trusted)
        (1, 1.5, True)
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


def _accuracy(series: Series, fitted: Float[Array, "n d"], step_by_step: bool) -> dict[str, Array]:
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
    mape = 100 * series.total(divide(gap, jnp.abs(x))) / series.total((x != 0).astype(x.dtype))
    by_mape, one_sign = sum((limit < mape).astype(jnp.int8) for limit in GRADE_MAPE), (x >= 0).all(0) | (x <= 0).all(0)
    by_spread = jnp.maximum(by_c, by_p)
    return {
        "C": C,
        "P": P,
        "relational_degree": series.mean(divide(least + half_most, gap + half_most, 1)),
        "mape": mape,
        "grade": 1 + jnp.where(one_sign, by_mape if step_by_step else jnp.maximum(by_spread, by_mape), by_spread),
    }


def flips(least: Array, most: Array, path: Float[Array, "steps d"]) -> Bool[Array, " d"]:
    """Whether a path takes a sign that the data, which ranges from `least` to `most`, never has."""
    noise = float(np.finfo(path.dtype).eps) ** 0.5 * jnp.maximum(-least, most)[None]
    return ((least >= 0) & (path < -noise).any(0)) | ((most <= 0) & (path > noise).any(0))


def explodes(
    least: Array, most: Array, forecast: Float[Array, "steps d"], steps: Any, jumps: bool
) -> Bool[Array, " d"]:
    """Whether the first `steps` of a forecast run far beyond data that ranges from `least` to `most`.

    `jumps` says that a season or a driver moves the forecast from step to step. Such a move is not growth, so growth is
    then measured from the largest observation instead of from the step before.
    """
    reach, sizes, whole = jnp.maximum(-least, most), jnp.abs(forecast), jumps | (steps == 1)
    before, last = jnp.where(whole, reach, sizes[jnp.maximum(steps - 2, 0)]), sizes[steps - 1]
    span = jnp.where(whole, jnp.clip(steps, LOOK_AHEAD, 100), 1).astype(sizes.dtype)
    allowed = RUNAWAY * RUNAWAY_GROWTH ** np.clip(np.arange(1, len(sizes) + 1) - LOOK_AHEAD, 0, 100)
    furthest = (sizes / allowed[:, None].astype(sizes.dtype)).max(0)
    surging = (last * jnp.exp(-EXPLOSIVE_GROWTH * span) > before) & (last > reach)
    return ((surging | (furthest > reach)) & (reach > 0)) | ~jnp.isfinite(forecast).all(0)


def doubts(checks: Mapping[str, Any]) -> dict[tuple[str, str], Any]:
    """The reasons to distrust a forecast, from the fields of `Diagnostics`.

    A key holds what the forecast does, and the same in a sentence. Its value marks where that is so.
    """
    ill = checks["condition"] >= condition_limit(checks["C"].dtype)
    flags = checks["sign_flip"], checks["explosive"], checks["grade"] == 4, ill, checks["degrees_of_freedom"] == 0
    return dict(zip(DOUBTS, flags, strict=True))


def which_doubts(checks: Mapping[str, Any]) -> Bool[Array, " doubts"]:
    """Which of the `DOUBTS` apply to one series."""
    return jnp.stack([found.any() for found in doubts(checks).values()])


def judged(
    model: Model, estimate: Estimate, observed: Observed, forecast: Float[Array, "steps d"], rows: Panel
) -> Outcome:
    """The fields of `Diagnostics` for one series and its forecast. The level ratios are the outcome's `by_row`."""
    series, (fitted, reason) = observed.series, checked_fitted(model, estimate, observed.series)
    x, data, ok = model.modelled(estimate.theta, series).x, (series.x.min(0), series.x.max(0)), ~failed(reason)
    steps = len(forecast) if rows.steps is None else rows.steps
    forecast = jnp.where(jnp.arange(len(forecast), dtype=jnp.int32)[:, None] < steps, forecast, 0)
    ratio = jnp.pad(x[:-1] / x[1:], ((1, 0), (0, 0)), constant_values=jnp.nan)
    within = jnp.abs(jnp.log(ratio[1:])) < 2 / (series.count.astype(ratio.dtype) + 1)
    flags = {
        "sign_flip": flips(*data, jnp.concatenate([jnp.where(series.mask[:, None], fitted, series.x), forecast])),
        "explosive": explodes(*data, forecast, steps, model.traits.by_season or rows.future_exog is not None),
        "level_ratio_ok": jnp.all(within | ~series.mask[1:, None], 0),
    }
    each = _accuracy(series, fitted, model.traits.step_by_step) | {name: value & ok for name, value in flags.items()}
    each["grade"] = jnp.where(ok, each["grade"], 4)
    each = jax.tree.map(lambda a: a[0] if model.outputs is None else a, each)
    values = each | {"condition": estimate.condition, "degrees_of_freedom": estimate.freedom(series)}
    return Outcome(values | {"trusted": ok & ~which_doubts(values).any()}, reason, observed.on_raw_rows(ratio))


def diagnostics_of(model: Model, rows: Panel, source: Source, horizon: int) -> Outcome:
    """Judge one series by a forecast of `horizon` steps. Drivers hold their last value, unless they have a future."""
    (observed, estimate), driven = source.estimated(model, rows), rows.future_exog is not None
    series = observed.series
    future, asked = series.ahead(series.count, horizon), estimate.reason
    if driven or rows.future_t is not None:
        future, asked = look_ahead(rows, observed, horizon, model.traits)
    values, reason, ratio = judged(model, estimate, observed, ahead(model, estimate.theta, series, future), rows)
    # The first row has no ratio and is never read. It is not left as NaN, for the sake of `jax.debug_nans`.
    unread = (rows.on_callers_axis(jnp.arange(len(ratio), dtype=jnp.int32)) == 0)[:, None]
    return Outcome(values | {"trusted": values["trusted"] & ~failed(asked)}, reason, jnp.where(unread, 1, ratio))
