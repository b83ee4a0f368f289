"""Standard errors and forecast errors for any model, by the delta method.

The fit is differentiated with respect to the observations, and their estimated noise is propagated to first order.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from jaxgrey._data.series import Future, Series
from jaxgrey._model.checks import ahead
from jaxgrey._model.hyperparameters import parts, with_leaves
from jaxgrey._model.protocol import Estimate, Model
from jaxgrey._model.spread import Spread
from jaxgrey._numerics.guards import all_finite, divide, hypot, magnitude, root
from jaxgrey._numerics.linalg import add, identity, matmul, matvec
from jaxgrey._numerics.lstsq import columns_of, least_squares, with_inverse_root

# The constants of the general interval were chosen on the yearly series of M1 and M3, and on simulated exponentials.
# Doubt in the model rises from 0 to 1 over this range of the residuals' autocorrelation, in its own standard errors.
PERSISTENT = (2.55, 2.85)
# This over the number of points is added to that autocorrelation, since a fit to few points hides it.
HIDDEN = 7.0
# The share of a true model's residual variance that is noise. The rest is the error of its parameters.
NOISE_SHARE = 0.95
# A doubted model errs as a random walk with drift does, and by this share of its distance from that walk's forecast.
DEPARTURE = 0.83
# That walk's variance is multiplied by this. The second is for a model that follows the data step by step.
WALK_GAINS = (1.5, 0.8)
# The variance of its drift is multiplied by this, since real drifts change. The second is for `_sources_from_changes`.
DRIFT_GAIN, STEADY_DRIFT_GAIN = 10.0, 6.0
# The error from the parameters is at most this many times that of a doubted model, since a derivative may overshoot.
MOST_SENSITIVE = 3.0
# Bounds on the variance of the observation noise, as a share of the variance of a change. A change contains the noise
# of two observations, and the rest of its variance belongs to the random walk.
LEAST_NOISE, MOST_NOISE = 1e-4, 0.45


def residual_noise(
    model: Model, estimate: Estimate, series: Series
) -> tuple[Float[Array, "n d"], Float[Array, "d d"], Array]:
    """The residuals and their covariance in working units, and the regression's degrees of freedom."""
    residuals = jnp.where(
        series.mask[:, None], series.scaled - model.fitted(estimate.theta, series) / series.scale[None], 0
    )
    freedom = estimate.freedom(series)
    return residuals, matmul(residuals.T, residuals) / jnp.maximum(freedom, 1).astype(residuals.dtype), freedom


def observation_noise(model: Model, estimate: Estimate, series: Series) -> tuple[Float[Array, "d d"], Array]:
    """The covariance of the noise in an observation, in working units, and the regression's degrees of freedom.

    A grey regression does not minimise the errors of the fitted path, so the residuals of that path also contain the
    error of the parameters, which can make them several times larger than the noise. To correct for this, the residuals
    are regressed on the derivatives of the path with respect to theta, and only the unexplained part is used.
    """
    residuals, covariance, freedom = residual_noise(model, estimate, series)
    if not (model.traits.takes_params or model.traits.free_equation):
        return covariance, freedom
    moving, fixed = eqx.partition(estimate.theta, eqx.is_inexact_array)
    flat, unravel = ravel_pytree(moving)
    slopes = jax.jacfwd(lambda flat: model.fitted(eqx.combine(unravel(flat), fixed), series))(flat)
    slopes = jnp.where(series.mask[:, None, None] & jnp.isfinite(slopes), slopes / series.scale[None, :, None], 0)
    design, left = slopes.reshape(-1, len(flat)), residuals
    for _ in range(min(residuals.shape[1], 2)):
        # Weight each output by the inverse of its noise variance. With several outputs, a second round uses the better
        # estimate of that variance from the first.
        squares = jnp.sum(left**2, 0)
        weights = jnp.broadcast_to(divide(squares.min(), squares, 1)[None], left.shape).ravel()
        (coefficients,), inverse_root = with_inverse_root(columns_of(design), [residuals.ravel()], weights)
        left = residuals - matvec(design, coefficients).reshape(left.shape)
    leverage = (weights * jnp.sum(matmul(design, inverse_root.T) ** 2, 1)).reshape(left.shape).sum(0)
    left /= jnp.sqrt(jnp.maximum(series.count.astype(left.dtype) - leverage, 0.5))[None]
    return matmul(left.T, left), freedom


class Refit(NamedTuple):
    """How a fit would change with its data.

    Attributes:
        model: the model, with any hyperparameters that were chosen for this series at their values.
        estimate: the fit, whose unknowns count those hyperparameters too.
        chosen: their values, by their index among the model's leaves.
    """

    model: Model
    estimate: Estimate
    series: Series
    chosen: dict[int, Array]

    @staticmethod
    def of(model: Model, estimate: Estimate, series: Series, chosen: tuple[str, ...] = ()) -> "Refit":
        """`chosen` names any hyperparameters that were chosen on this series before the model was given."""
        fixed = model._as_chosen(estimate.theta, series)
        names, (leaves, _, slots, *_) = {*chosen, *model.traits.refines} - set(fixed.traits.refines), parts(fixed)
        values = {slot.leaf: jnp.asarray(leaves[slot.leaf]) for slot in slots if slot.name in names}
        count = sum(value.size for value in values.values())
        return Refit(fixed, estimate._replace(unknowns=estimate.unknowns + count), series, values)

    def sensitivity(self, function: Callable[[Model, Series], PyTree]) -> PyTree:
        """The Jacobian of each result of `function` with respect to the observations in working units.

        The last two axes of each Jacobian are those of the observations, `(n, d)`. Chosen hyperparameters follow the
        data by one Gauss-Newton step on the squared residuals, so that no search is repeated or differentiated.
        """
        series, (values, unravel) = self.series, ravel_pytree(self.chosen)

        def residuals(values: Float[Array, " k"], data: Series) -> Float[Array, " n*d"]:
            model = with_leaves(self.model, unravel(values))
            left = (data.x - model.fitted(model.estimate(data).theta, data)) / series.scale[None]
            return jnp.where(series.mask[:, None], left, 0).ravel()

        def shifted(noise: Float[Array, "n d"]) -> PyTree:
            moved = series.with_values(series.x + noise * series.scale[None])
            if not self.chosen:
                return function(self.model, moved)
            slopes, change = jax.jacfwd(residuals)(values, series), residuals(values, moved) - residuals(values, series)
            step = least_squares(columns_of(slopes), [change]).coefficients[0]
            return function(with_leaves(self.model, unravel(values - step)), moved)

        return jax.jacrev(shifted)(jnp.zeros_like(series.x))


def _balanced(jacobian: Float[Array, "... n d"]) -> tuple[Float[Array, "p n d"], Float[Array, " p"]]:
    """Flatten a Jacobian to one row for each result, and rescale each row so that its squares stay in range.

    Returns the scaled rows, and the unit by which each was divided.
    """
    rows = jacobian.reshape(-1, *jacobian.shape[-2:])
    unit = magnitude(jnp.abs(rows).max(2).T)
    return rows / unit[:, None, None], unit


def deviation(jacobian: Float[Array, "... n d"], covariance: Float[Array, "d d"]) -> Float[Array, "..."]:
    """The standard deviation of each result, given its Jacobian and the covariance of an observation's noise."""
    rows, unit = _balanced(jacobian)
    return (unit * root(jnp.sum(matmul(rows, covariance[None]) * rows, (1, 2)))).reshape(jacobian.shape[:-2])


def joint_covariance(jacobian: Float[Array, "p n d"], covariance: Float[Array, "d d"]) -> Float[Array, "p p"]:
    """The covariance matrix that independent noise in the observations gives a vector of results, to first order."""
    rows, unit = _balanced(jacobian)
    products = matmul(matmul(rows, covariance[None]).reshape(len(rows), -1), rows.reshape(len(rows), -1).T)
    return (products + products.T) / 2 * unit[:, None] * unit[None]


class ErrorSources(NamedTuple):
    """The independent components of a forecast's error, in working units.

    They are the noise in the future observation, the error of the estimated parameters, and the error of the model
    itself, which is a random walk plus a shift that all the steps share.

    Attributes:
        covariance: the covariance of the noise in one observation, past or future.
        sensitivity: the derivative of the forecast with respect to each past observation. It determines the error that
            comes from the estimated parameters.
        wander: the variance of one step of the random walk.
        steps: how many steps ahead each forecast is.
        shift: the standard deviation of the shift at each step.
    """

    covariance: Float[Array, "d d"]
    sensitivity: Float[Array, "horizon d n d"]
    wander: Float[Array, " d"]
    steps: Float[Array, "horizon 1"]
    shift: Float[Array, "horizon d"]

    @property
    def noise(self) -> Float[Array, " d"]:
        """The variance of each output's noise."""
        return (self.covariance * identity(self.covariance)).sum(0)

    @property
    def scale(self) -> Float[Array, "horizon d"]:
        """The standard deviation of the total error of each forecast."""
        variance = self.noise[None] + deviation(self.sensitivity, self.covariance) ** 2
        return root(variance + self.wander[None] * self.steps + self.shift**2)


def _steps(series: Series, future: Future) -> Float[Array, "horizon 1"]:
    return (future.t - series.t[-1])[:, None] / series.step


def _walk(values: Float[Array, "n d"], series: Series) -> tuple[Float[Array, " d"], Float[Array, " d"]]:
    """The drift and the variance of a step, of the random walk that fits some values at the observed times."""
    widths = jnp.diff(series.t)[:, None] / series.step
    drift = divide(values[-1] - values[0], widths.sum())
    squares = divide((jnp.diff(values, axis=0) - drift[None] * widths) ** 2, widths).sum(0)
    return drift, squares / jnp.maximum(series.count - 2, 1).astype(values.dtype)


def _departure(model: Model, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"]:
    """How far the forecast lies from that of a random walk with drift.

    A walk knows neither seasons nor drivers. So they are taken out first, or else the walk is that of the residuals.
    """
    if (inner := model._adjusted(theta, series)) is not None:
        return _departure(*inner, future)
    traits, unit = model.traits, series.scale[None]
    if traits.by_season or traits.cyclic or traits.lags:
        past, values = series.with_values(series.x - model.fitted(theta, series)).x, jnp.zeros_like(unit)
    else:
        past, values = series.x, ahead(model, theta, series, future)
    return past[-1:] + _walk(past / unit, series)[0][None] * unit * _steps(series, future) - values


def _general_sources(model: Model, refit: Refit, future: Future, given: bool) -> ErrorSources:
    """The sources of any model's errors: those of a true model, or of a wrong one as far as it is doubted.

    The residuals of a true model are independent noise, so the evidence against a model is that they persist.
    """
    (_, estimate, series, _), traits = refit, model.traits
    residuals, covariance, _ = residual_noise(model, estimate, series)
    steps, count = _steps(series, future), series.count.astype(residuals.dtype)

    def forecast(fixed: Model, moved: Series) -> Array:
        # Parameters that the caller gave have no error, but the observation from which the solution starts does.
        theta = model.from_params(model.params(estimate.theta, series), moved) if given else fixed.estimate(moved).theta
        return ahead(fixed, theta, moved, future) / series.scale[None]

    residuals = series.with_values(residuals).x
    wander = WALK_GAINS[traits.step_by_step] * jnp.minimum(_walk(series.scaled, series)[1], _walk(residuals, series)[1])
    departure = _departure(model, estimate.theta, series, future) / series.scale[None]
    shift = hypot(root(wander * DRIFT_GAIN / count)[None] * steps, DEPARTURE * departure)
    persistence = 1 - divide(jnp.sum(jnp.diff(residuals, axis=0) ** 2, 0), 2 * series.total(residuals**2), 1)
    evidence = (persistence + HIDDEN / count) * jnp.sqrt(count)
    doubt = jnp.clip((evidence - PERSISTENT[0]) / (PERSISTENT[1] - PERSISTENT[0]), 0, 1)
    doubt = jnp.ones_like(doubt) if traits.step_by_step else doubt  # its residuals would not show a wrong trend
    sensitivity, most = refit.sensitivity(forecast), MOST_SENSITIVE * hypot(root(wander[None] * steps), shift)
    sensitivity *= jnp.minimum(divide(most, deviation(sensitivity, covariance), 1), 1)[..., None, None]
    kept = root(NOISE_SHARE * (1 - doubt) + 1e-8)  # never zero, since it carries the correlation of the outputs
    covariance *= kept[:, None] * kept[None]
    return ErrorSources(covariance, sensitivity, doubt * wander, steps, root(doubt)[None] * shift)


def _standard_changes(values: Float[Array, "n k"], series: Series) -> tuple[Float[Array, "n-1 k"], Float[Array, "k k"]]:
    """The changes of each column about their mean, scaled to unit length, and the correlation matrix that they give."""
    changes = divide(jnp.diff(values, axis=0), series.widths[:, None]) * series.step
    centred = jnp.where(series.mask[1:, None], changes - _walk(values, series)[0][None], 0)
    centred *= divide(1, root(jnp.sum(centred**2, 0)))[None]
    products = matmul(centred.T, centred)
    return centred, jnp.where(identity(products) > 0, 1, products)


def _sources_from_changes(series: Series, future: Future) -> ErrorSources:
    """The error components of a noisy random walk that is forecast by its last value.

    Only their proportions are meaningful, and not their overall size. The proportions come from the autocorrelation of
    successive changes, which is -1/2 for pure noise and zero for a pure random walk.
    """
    (centred, correlation), steps = _standard_changes(series.scaled, series), _steps(series, future)
    noise = jnp.clip(-jnp.sum(centred[1:] * centred[:-1], 0), LEAST_NOISE, MOST_NOISE)
    eye, last = identity(correlation), jnp.arange(len(series.t), dtype=series.count.dtype) == series.count - 1
    sensitivity = jnp.where(last[None, :, None], eye[:, None], 0)
    sensitivity = jnp.broadcast_to(sensitivity, (len(future.t), *sensitivity.shape))
    shift = root((1 - 2 * noise) * STEADY_DRIFT_GAIN / series.count.astype(noise.dtype))[None] * steps
    return ErrorSources(correlation * jnp.sqrt(noise[:, None] * noise[None]), sensitivity, 1 - 2 * noise, steps, shift)


def error_from_drivers(model: Model, theta: PyTree, series: Series, future: Future) -> Float[Array, "horizon d"] | None:
    """The scale of the error that a forecast inherits from drivers that are forecasts too, or `None` if they are known.

    A driver is taken to err in one direction throughout, and drivers to err together if they have moved together.
    """
    if (errors := future.driver_errors) is None:
        return None

    def effect(chosen: Float[Array, " p"]) -> Float[Array, "horizon d"]:
        moves = {lag: chosen[None] * error for lag, error in errors.items()}
        return jax.jvp(lambda u: ahead(model, theta, series, future.replace(drivers=u)), (future.drivers,), (moves,))[1]

    past = add(series.drivers.values())
    correlation = _standard_changes(past / magnitude(past)[None], series)[1]
    effects = jax.vmap(effect, out_axes=-1)(identity(correlation)) / series.scale[None, :, None]
    variance = jnp.sum(matmul(effects, correlation[None]) * effects, -1)
    return jnp.where(jnp.isnan(variance), jnp.nan, root(variance)) * series.scale[None]


def spread_and_sources(
    model: Model, estimate: Estimate, series: Series, future: Future, given: bool = False, chosen: tuple[str, ...] = ()
) -> tuple[Spread, Callable[[], ErrorSources]]:
    """The spread of a forecast's errors, and a function that returns their `ErrorSources`.

    The sources say how the errors at different times and outputs are correlated. If the model has its own rule for the
    spread, that rule does not give the correlations, so they are estimated from the changes in the data. Set `given` if
    the parameters were given by the caller rather than estimated. `chosen` is as in `Refit.of`.
    """
    driven, future = error_from_drivers(model, estimate.theta, series, future), future.replace(driver_errors=None)
    general = None
    if (own := model.spread(estimate.theta, series, future)) is None:
        general = _general_sources(model, refit := Refit.of(model, estimate, series, chosen), future, given)
        own = Spread(general.scale * series.scale[None], refit.estimate.freedom(series))
    spread = Spread(*own)._replace(bounds=model._bounds(estimate.theta, series, future))

    def sources() -> ErrorSources:
        found = general or _sources_from_changes(model.modelled(estimate.theta, series), future)
        added = 0 if driven is None else found.scale * divide(driven, spread.scale * spread.stretch)
        return found._replace(shift=hypot(found.shift, added))

    if driven is None:
        return spread, sources
    return spread.widened(driven)._replace(freedom=jnp.where(all_finite(driven), spread.freedom, 0)), sources


def spread_of(model: Model, estimate: Estimate, series: Series, future: Future, *how: Any) -> Spread:
    """The spread of a forecast's errors alone, with the arguments of `spread_and_sources`."""
    return spread_and_sources(model, estimate, series, future, *how)[0]
