"""A model that chooses its own hyperparameters whenever it is fitted."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from jaxgrey._data.series import Series
from jaxgrey._model.checks import checked_estimate, checked_predict
from jaxgrey._model.hyperparameters import exposing, slots, with_leaves
from jaxgrey._model.losses import KINKED, Loss, in_caller_units, score
from jaxgrey._model.options import whole, with_fields
from jaxgrey._model.own_step import held_out
from jaxgrey._model.protocol import Estimate, Model, Parameters, Traits, check_model
from jaxgrey._model.refinement import Refinement
from jaxgrey._model.status import Reason, failed, flag, worst
from jaxgrey._numerics.guards import isolated, once, root
from jaxgrey._numerics.implicit import following, with_derivative_of
from jaxgrey._numerics.loops import select
from jaxgrey._tuning.descent import search
from jaxgrey._tuning.optimisers import Optimizer, bfgs, check_objective, check_optimizer
from jaxgrey._tuning.space import Space, choose_slots, read_names
from jaxgrey._wrappers.wrapper import Inside, Layers, Wrapper

DEFAULT_OVER = ("background", "initial")
# A hyperparameter with at least this many trial points tends to have many local minima, so it gets several starts.
MANY_MINIMA = 16
MOST_HELD_OUT = 1000


class Found(NamedTuple):
    """The result of the search for one series.

    The losses are in working units. A loss that could not be computed is stored as the largest float, so that theta
    stays finite.

    Attributes:
        values: the chosen hyperparameters, keyed by their leaf index in the model.
        loss: the loss with those values.
        initial_loss: the loss of the model as it was given.
        converged: whether the search reached a minimum.
    """

    values: dict[int, Array]
    loss: Float[Array, ""]
    initial_loss: Float[Array, ""]
    converged: Bool[Array, ""]

    @staticmethod
    def of(values: dict[int, Array], loss: Array, initial_loss: Array, converged: Array) -> "Found":
        """Make a `Found`, replacing any infinite loss by the largest float."""
        most = jnp.finfo(loss.dtype).max
        return Found(values, jnp.minimum(loss, most), jnp.minimum(initial_loss, most), converged)

    @property
    def failed(self) -> Bool[Array, ""]:
        """Whether the loss could not be computed for any of the values that were tried."""
        return self.loss == jnp.finfo(self.loss.dtype).max

    def named(self, model: Model) -> dict[str, Any]:
        """Return the values keyed by name. `model` is the one whose leaf indices are the keys of `values`."""
        named: dict[str, list[Array]] = {}
        for slot in slots(model):
            if slot.leaf in self.values:
                named.setdefault(slot.name, []).append(self.values[slot.leaf])
        return {name: each[0] if len(each) == 1 else tuple(each) for name, each in named.items()}

    def report(self, model: Model, loss: Loss, series: Series) -> Refinement:
        """Convert to the public `Refinement`, with the values keyed by name and the losses in the caller's units."""
        scored = [one < jnp.finfo(one.dtype).max for one in (self.loss, self.initial_loss)]
        best, first = (
            jnp.where(known, in_caller_units(loss, jnp.where(known, one, 0), series.scale), jnp.nan)
            for one, known in zip((self.loss, self.initial_loss), scored, strict=True)
        )
        return Refinement(self.named(model), best, first, self.converged & ~self.failed)


def fit_loss(model: Model, estimate: Estimate, series: Series, loss: Loss) -> Float[Array, ""]:
    """Return the loss of a model's fitted values in working units, or infinity if the fit failed."""
    fitted = once(model.fitted(estimate.theta, series))  # XLA sums more slowly over a concatenation that it has fused
    value = score(loss, series.x, fitted, series.mask, series)
    return jnp.where(failed(estimate.reason) | jnp.isnan(value), jnp.inf, value)


class Refined(Wrapper[Parameters]):
    """A model whose hyperparameters are chosen for each series as part of fitting it.

    It runs the same search as `refine`, but because it is a model, the search is repeated wherever the model is fitted:
    on each window of a backtest or of `Best`, and on each replication of a study. So the choice never sees the values
    on which it is later scored.

    The parameters are those of the inner model, and `fit.refinement` has the hyperparameters that were chosen.
    Intervals and standard errors include the uncertainty of that choice.

    Args:
        model: any model.
        over: the names of the hyperparameters to choose, such as `"order"` or `"power"`. See `refine` for the others.
            The default is whichever of `"background"` and `"initial"` the model has.
        holdout: with 0, minimise the error of the fitted values. With k, minimise the error of forecasting each series'
            last k points from those before them, and then fit all the points with the values found. A series that is
            too short for that keeps the model's own values, and has the status `DEGENERATE`.
        loss: the loss to minimise: a name such as `"mse"` or `"mape"`, or a JAX function, as in `refine`.
        bounds: a dict from the name of a hyperparameter to the range `(low, high)` that replaces its default range.
        optimizer: any Optax optimiser. The default is BFGS.
        steps: the maximum number of steps from each starting point: 100 by default, or 300 with an `optimizer`.
        starts: how many starting points to descend from: 1 by default, or 3 where there tend to be many local minima.

    Examples:
        >>> x = [10.0, 11.9, 13.1, 14.8, 16.0, 17.7, 18.9, 20.6]
        >>> fit = jg.fit(jg.Refined(jg.models.fgm11(), "order", holdout=2), x)
        >>> bool(fit.refinement.loss < fit.refinement.initial_loss)
        True
    """

    over: tuple[str, ...] = eqx.field(static=True)
    holdout: int = eqx.field(static=True)
    loss: Loss = eqx.field(static=True)
    bounds: tuple[tuple[str, tuple[float, float]], ...] | None = eqx.field(static=True)
    optimizer: Optimizer | None = eqx.field(static=True)
    steps: int = eqx.field(static=True)
    starts: int = eqx.field(static=True)

    def __init__(
        self,
        model: Model[Parameters],
        over: str | Sequence[str] = DEFAULT_OVER,
        holdout: int = 0,
        *,
        loss: Loss = "mse",
        bounds: Mapping[str, tuple[float, float]] | None = None,
        optimizer: Optimizer | None = None,
        steps: int | None = None,
        starts: int | None = None,
    ):
        self.over = read_names(over)
        if self.over == ("all",):
            raise ValueError('over="all" is a model of its own, which takes no holdout: use jg.Trajectory(model)')
        self.model = exposing(check_model(model), self.over)
        if over is DEFAULT_OVER:
            offered = {slot.name for slot in slots(self.numeric)}
            self.over = tuple(name for name in self.over if name in offered) or self.over
        chosen = choose_slots(self.numeric, self.over, bounds)
        self.bounds = (
            tuple((name, (float(low), float(high))) for name, (low, high) in dict(bounds or {}).items()) or None
        )
        self.holdout, self.loss = whole("holdout", holdout, 0, MOST_HELD_OUT), check_objective(loss, model.outputs)
        self.optimizer = None if optimizer is None else check_optimizer(optimizer)
        self.steps = whole("steps", (100 if optimizer is None else 300) if steps is None else steps, 1)
        many_minima = any(slot.search.trials >= MANY_MINIMA for slot in chosen)
        self.starts = whole("starts", (3 if many_minima else 1) if starts is None else starts, 1, 64)

    def declared_traits(self) -> Traits:
        traits = super().declared_traits()
        tunable, refines = tuple(name for name in traits.tunable if name not in self.over), traits.refines + self.over
        return traits.but(costly=True, takes_params=False, free_equation=False, tunable=tunable, refines=refines)

    @property
    def _anchors(self) -> bool:
        """Whether the inner model's own initial value is among the hyperparameters to choose."""
        return "initial" in self.over and hasattr(self.model, "initial")

    @property
    def numeric(self) -> Model:
        """The inner model, with a numeric placeholder for its initial value if that is to be chosen.

        An option such as `initial="first"` is not a number, so it has to be replaced before it can be searched over.
        The keys of `Found.values` are leaf indices of this model.
        """
        return with_fields(self.model, initial=np.zeros(self.outputs or ())) if self._anchors else self.model

    def _training(self, series: Series) -> Series:
        return series.window(series.count - self.holdout) if self.holdout else series

    def _space(self, series: Series) -> Space:
        """Build the search space around the model's own values. An initial value starts from its ordinary estimate."""
        model, train = self.model, self._training(series)
        if self._anchors:
            estimate = checked_estimate(model, train)
            eta = model.params(estimate.theta, train).eta
            # If the training part is too short to fit, take the initial value from a fit to the whole series.
            if self.holdout:
                eta = jnp.where(failed(estimate.reason), model.params(model.estimate(series).theta, series).eta, eta)
            model = with_fields(model, initial=jnp.where(jnp.isfinite(eta), eta, 0))
        chosen, leaves = choose_slots(model, self.over, dict(self.bounds or ())), jax.tree.leaves(model)
        # Give each vector-valued hyperparameter its last axis now, or a batch axis would later be mistaken for it.
        for slot in chosen:
            if slot.rank and slot.search.axis == "outputs":
                leaves[slot.leaf] = jnp.broadcast_to(leaves[slot.leaf], series.scale.shape)
            elif slot.rank:
                leaves[slot.leaf] = jnp.atleast_1d(leaves[slot.leaf])
        sd = root(train.variance(train.scaled))
        return Space(chosen, leaves, jnp.where(sd > 0, sd, 1) * train.scale)

    def _loss_at(self, values: dict[int, Array], series: Series) -> Float[Array, ""]:
        """Return the loss with these values, in the training data's working units. It is infinite on any failure."""
        model = with_leaves(self.numeric, values)
        if not self.holdout:
            return fit_loss(model, checked_estimate(model, series), series, self.loss)
        train, future, actual = held_out(series, series.count - self.holdout, self.holdout)
        forecast, reason = checked_predict(model, checked_estimate(model, train), train, future)
        value = score(self.loss, actual, forecast, np.ones(self.holdout, bool), train)
        return jnp.where(failed(reason) | jnp.isnan(value) | (train.count == 0), jnp.inf, value)

    def search(self, series: Series) -> Found:
        """Evaluate a grid of trial points and descend from the best. To differentiate, use `with_derivative`."""
        space, loss_at = self._space(series), functools.partial(self._loss_at, series=series)
        start, trials = space.start(), space.trials()
        candidates = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), start, jax.vmap(space.values)(trials))
        levels, optimizer = lax.map(loss_at, candidates), self.optimizer or bfgs()
        end = search(lambda z: loss_at(space.values(z)), trials, levels[1:], optimizer, self.steps, self.starts)
        best, values = select(end.loss < levels[0], (end.loss, space.values(end.z)), (levels[0], start))
        return Found.of(values, best, levels[0], end.converged)

    def with_derivative(self, found: Found, series: Series) -> Found:
        """Attach to the result of `search` its implicit derivative with respect to the model and the data."""
        numbers = with_derivative_of(_optimum, found[:3], jax.tree.map(jnp.asarray, (self, series)))
        return Found(*numbers, found.converged)  # type: ignore[call-arg]

    def estimate(self, series: Series) -> Estimate:
        fixed, data = lax.stop_gradient((self, series))
        found = self.with_derivative(fixed.search(data), series)
        inner = checked_estimate(with_leaves(self.numeric, found.values), series)
        reason = worst(inner.reason, flag(found.failed, Reason.NOT_REFINED))
        return inner._replace(theta=Layers(inner.theta, found), reason=reason)

    def inside(self, theta: PyTree, series: Series) -> Inside:
        return Inside(with_leaves(self.numeric, theta.own.values), theta.inner, series)

    def _as_chosen(self, theta: PyTree, series: Series) -> Model:
        model, *inner = self.inside(theta, series)
        return model._as_chosen(*inner)

    def _refinement(self, theta: PyTree, series: Series) -> Refinement:
        return theta.own.report(self.numeric, self.loss, self._training(series))

    def equation(self, params: Parameters) -> list[str]:
        how = f"to forecast its last {self.holdout} points" if self.holdout else "to fit it"
        return [*self.model.equation(params), f"with {' and '.join(self.over)} chosen for this series, {how}"]


def _optimum(known: PyTree, args: tuple[Refined, Series]) -> PyTree:
    """Recompute the values and the two losses that a search found, as a differentiable function of model and data."""
    if args[0].loss in KINKED:
        raise TypeError(
            f"a refinement has no derivative with loss={args[0].loss!r}, whose minimum is a kink; use a smooth loss"
        )

    def objective(z: Array, args: tuple[Refined, Series]) -> Float[Array, ""]:
        model, series = args
        return model._loss_at(model._space(series).values(z), series)

    def results(model: Refined, series: Series, values: dict[int, Array]) -> Found:
        space = model._space(series)
        # The map from coordinates has zero slope at a bound, so a value that lies on a bound gets a zero derivative.
        values = space.values(following(objective, lax.stop_gradient(space.coordinates(values)), (model, series), None))
        return Found.of(
            values, model._loss_at(values, series), model._loss_at(space.start(), series), jnp.asarray(True)
        )

    return isolated(results, lambda found: found.failed)(*args, known[0])[:3]
