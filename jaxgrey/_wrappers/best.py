"""`Best`, which chooses for each series the model that does best in a backtest."""

from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxgrey._data.series import Series
from jaxgrey._data.types import Values
from jaxgrey._model.checks import checked_predict
from jaxgrey._model.losses import Loss, check_loss, in_caller_units, score
from jaxgrey._model.options import whole
from jaxgrey._model.own_step import held_out
from jaxgrey._model.protocol import Estimate, Model, Traits
from jaxgrey._model.refinement import refuse_chosen
from jaxgrey._model.status import Reason, failed, flag, worst
from jaxgrey._numerics.guards import isolated
from jaxgrey._wrappers.combination import Blend, Ensemble, check_members, fit_member

# A loss that exceeds the smallest loss by no more than this fraction of it counts as a tie.
NEAR_TIE = 0.02
MOST_STEPS = 1000


class Selection(Blend):
    """The parameters of `Best`: which model was chosen for each series, and the losses that decided it.

    Attributes:
        weights: one for the chosen model and zero for the others, `(..., models)`.
        members: a tuple with each model's own parameters, which are NaN if that model could not be fitted.
        losses: each model's loss in the backtest, `(..., models)`. It is NaN for a model that could not be tested.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> params = jg.fit(jg.Best([jg.models.imde(2), jg.Grey()], horizon=2), x).params
        >>> int(params.chosen), params.losses.round(1)
        (0, array([4.8, 5. ]))
    """

    losses: Float[Values, "*batch members"]

    @property
    def chosen(self) -> Int[Values, "*batch"]:
        """The index of the model that was chosen for each series, or -1 for a series whose fit failed."""
        chosen = self.weights > 0
        return chosen.__array_namespace__().where(chosen.any(-1), chosen.argmax(-1), -1)[()]


class Best(Ensemble[Selection]):
    """For each series, choose the model that best forecasts its last observations, and fit that model to all of them.

    A loss within 2% of the smallest counts as a tie, which the earlier model in the list wins. If a series is too short
    to test any model, it gets the first model that can be fitted, and the status `DEGENERATE`. `fit.params` is a
    `Selection`.

    Args:
        models: the candidates, ordered from the simplest to the most complex. All must have the same `outputs`. Pass a
            dict to give them names, which the summary and `frames.describe` show.
        horizon: how many observations each backtest window holds out.
        windows: how many backtest windows to use. Their origins are one observation apart.
        loss: the error measure to compare: `"mse"`, `"rmse"`, `"mae"`, `"mape"`, `"smape"`, `"mase"`, or a JAX function
            `loss(actual, forecast)` of one observation.
        names: a name for each model, as an alternative to passing a dict.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> params = jg.fit(jg.Best({"line": jg.models.imde(2), "curve": jg.Grey()}, horizon=2), x).params
        >>> int(params.chosen)
        0
    """

    models: tuple[Model, ...]
    horizon: int = eqx.field(static=True)
    windows: int = eqx.field(static=True)
    loss: Loss = eqx.field(static=True)
    names: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(
        self,
        models: Sequence[Model] | Mapping[str, Model],
        horizon: int = 3,
        windows: int = 1,
        loss: Loss = "mape",
        *,
        names: Sequence[str] | None = None,
    ):
        self.models = check_members("models", list(models.values()) if isinstance(models, Mapping) else models)
        names = list(models) if isinstance(models, Mapping) else names
        self.names = None if names is None else tuple(map(str, names))
        if self.names is not None and not len(self.names) == len(set(self.names)) == len(self.models):
            raise ValueError(f"names must hold a different name for each of {len(self.models)} models; got {names!r}")
        self.loss = check_loss(loss, self.models[0].outputs)
        self.horizon, self.windows = whole("horizon", horizon, 1, MOST_STEPS), whole("windows", windows, 1, MOST_STEPS)
        refuse_chosen(self.models, "Best")

    @property
    def labels(self) -> list[str]:
        """A distinct name for each model: the one that the caller gave, or else its own, with an index if repeated."""
        names = [model.name for model in self.models]
        return list(self.names or (name if names.count(name) == 1 else f"{name}[{i}]" for i, name in enumerate(names)))

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(costly=True)

    def _window(self, series: Series, stop: Int[Array, ""]) -> tuple[list[Estimate], Array, Bool[Array, " members"]]:
        """Fit every model to the first `stop` observations, and test it on those that follow.

        Returns:
            The estimates; each model's loss, and then that of a forecast which is right but for rounding; and whether
            each model gave a forecast.
        """
        train, future, actual = held_out(series, stop, self.horizon)
        each = [fit_member(model, train) for model in self.models]

        def loss_of(values: Array, actual: Array, train: Series) -> Array:
            seen = np.ones(self.horizon, bool)
            return in_caller_units(self.loss, score(self.loss, actual, values, seen, train), train.scale)

        def attempt(
            model: Model, estimate: Estimate, train: Series, future: PyTree, actual: Array
        ) -> tuple[Array, Array]:
            values, reason = checked_predict(model, estimate, train, future)
            loss = loss_of(values, actual, train)
            return loss, ~failed(reason) & jnp.isfinite(loss) & (train.count > 0)

        pairs = zip(self.models, each, strict=True)
        tests = [isolated(attempt, lambda result: ~result[1])(*pair, train, future, actual) for pair in pairs]
        losses, tested = map(jnp.stack, zip(*tests, strict=True))
        floor = loss_of(actual * (1 + float(np.finfo(actual.dtype).eps) ** 0.5), actual, train)
        return each, jnp.append(jnp.where(tested, losses, 0), floor), tested

    def estimate(self, series: Series) -> Estimate:
        # The whole series is the first window, so that each model is traced once. It has nothing to be tested on.
        back = jnp.array([0, *range(self.horizon, self.horizon + self.windows)], series.count.dtype)
        estimates, losses, tested = lax.map(lambda stop: self._window(series, stop), series.count - back)
        each, losses, tested = jax.tree.map(lambda a: a[0], estimates), losses[1:], tested[1:]
        # A window counts if any model gave a forecast in it. To be chosen, a model needs a forecast in all of those.
        counts, fits = tested.any(1, keepdims=True), ~failed(jnp.stack([one.reason for one in each]))
        losses = jnp.where(counts, losses, 0).sum(0) / jnp.maximum(counts.sum(dtype=losses.dtype), 1)
        tested = jnp.all(tested | ~counts, 0) & counts.any()
        least = jnp.where(fits & tested, losses[:-1], jnp.inf).min()
        good = fits & tested & (losses[:-1] <= least + NEAR_TIE * jnp.abs(least) + jnp.abs(losses[-1]))
        chosen = jnp.arange(len(fits)) == jnp.where(good.any(), good, fits).argmax()
        blend = self.weighted(each, chosen.astype(losses.dtype))
        theta = blend.theta._replace(losses=losses[:-1], tested=tested.astype(losses.dtype))
        return blend._replace(theta=theta, reason=worst(blend.reason, flag(~good.any(), Reason.MEMBER_DROPPED)))

    def params(self, theta: PyTree, series: Series) -> Selection:
        blend = self._blend(theta, series)
        return Selection(blend.weights, blend.members, jnp.where(theta.tested > 0, theta.losses, jnp.nan))

    def equation(self, params: Selection) -> list[str]:
        i, losses = int(params.chosen), " / ".join(f"{loss:.4g}" for loss in params.losses.tolist())
        name = self.names[i] if self.names else self.models[i].name
        chosen = f"chose models[{i}], {name}, from backtest losses of {losses}"
        return [chosen, *self.models[i].equation(params.members[i])]
