"""`Equation`, a family for the caller's own differential equation, which must be linear in its coefficients."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._data.series import Series, caller_time
from jaxgrey._equations.composed import Options, Order
from jaxgrey._equations.nonlinear import Intervals, Nonlinear, Outer, Point, Regressions, Theta, Units
from jaxgrey._equations.separable import Separable
from jaxgrey._model import text
from jaxgrey._model.family import Regression
from jaxgrey._model.functions import Shapes, as_pytree_function, trace
from jaxgrey._model.hyperparameters import function_field
from jaxgrey._model.options import Readable
from jaxgrey._model.params import GivenInitial, Params, with_output_axes, without_output_axes
from jaxgrey._model.protocol import MAX_REGRESSORS, Traits, check_outputs
from jaxgrey._numerics.linalg import matvec
from jaxgrey._numerics.lstsq import columns_of
from jaxgrey._numerics.ode import may_jump

Nested: TypeAlias = Float[ArrayLike, "*shape"] | Sequence["Nested"]
# A function of t and y, and also of u if the model has drivers.
Terms: TypeAlias = Callable[..., Nested | Mapping[str, Nested] | Sequence[Mapping[str, Nested]]]


class NamedTerms(Readable):
    """Combines a dict of functions, one for each term, into a single function that returns a dict."""

    functions: tuple[Callable[..., Nested], ...]
    names: tuple[str, ...] = eqx.field(static=True)

    def __call__(self, *arguments: Array) -> dict[str, Nested]:
        return {name: function(*arguments) for name, function in zip(self.names, self.functions, strict=True)}


def _dicts(given: Any) -> list[Mapping[str, Any]]:
    """The result of a function of terms as a list of dicts, or an empty list if the terms are not named.

    The list has one dict if all outputs share their terms, and otherwise one for each output.
    """
    rows = given if isinstance(given, list | tuple) else [given]
    return list(rows) if all(isinstance(row, Mapping) for row in rows) else []


class Equation(Separable):
    """A differential equation with your own terms, dy/dt = B . terms(t, y), whose coefficients B are estimated.

    The equation is integrated numerically. In the fitted `Params`, B holds the coefficients and A is zero.

    By default y is the cumulative sum of the data. With `accumulate=False` it is the data itself. `method="matching"`
    then estimates B and eta in one regression on the integrals of the terms, which suits noisy data.

    Args:
        terms: a JAX function of one time t and the state y, both in your units, that returns a list of terms. By
            default y is a scalar. With `outputs=d`, y has d values, and the function returns either one list that all
            outputs share or a list for each output. To name the terms, return a dict in place of a list, or pass a dict
            with a function for each term. If a plain function reads outside variables, they keep the values that they
            have when the model is created.
        method: `"grey"` or `"matching"`, which says how the coefficients are estimated, as in `Bernoulli`.
        initial: how the starting value is chosen, as in `Bernoulli`.
        outputs: the number of variables, or `None` for a single one without an axis of its own.
        options: the options that all families share, as in `Bernoulli`. With `inputs=jg.Inputs()` the function is
            `terms(t, y, u)`, where u has a value for each driver, accumulated by the same rule as x.

    Examples:
        >>> t = jnp.linspace(0, 8, 41)
        >>> logistic = jg.Equation(lambda t, x: {"x": x, "x^2": x**2}, "matching", accumulate=False)
        >>> params = jg.fit(logistic, 10 / (1 + 9 * jnp.exp(-t)), t=t).params
        >>> [round(float(value), 2) for value in (*params.B, params.eta)]
        [1.0, -0.1, 1.0]
    """

    terms: Terms = function_field("terms")
    order: Order

    adds_drivers: ClassVar[bool] = False

    def __init__(
        self,
        terms: Terms | Mapping[str, Callable[..., Nested]],
        method: str = "grey",
        *,
        initial: GivenInitial | None = None,
        outputs: int | None = None,
        **options: Unpack[Options],
    ):
        if not all(map(callable, terms.values() if isinstance(terms, Mapping) and terms else [terms])):
            raise TypeError(
                f"terms must be a function such as lambda t, y: [y, y**2], or a dict of functions; got {terms!r}"
            )
        Nonlinear.__init__(self, method, initial, check_outputs(outputs), **options)
        if isinstance(terms, Mapping):
            terms = NamedTerms(tuple(map(self._fixed, terms.values())), tuple(map(str, terms)))
        self.terms = self._fixed(terms)

    @property
    def _shapes(self) -> list[Shapes]:
        """The possible shapes of the function's arguments. With drivers, there is an entry for each number of them."""
        shapes = (), (self.outputs,) if self.outputs else ()
        return [shapes] if self.inputs is None else [(*shapes, (p + 1,)) for p in range(MAX_REGRESSORS)]

    def _fixed(self, terms: Callable[..., Any]) -> Any:
        return as_pytree_function(terms, *self._shapes)

    def term_names(self, count: int) -> list[list[str]] | None:
        """The names that the caller gave the terms, or `None` if they have none.

        The result has one list if all outputs share their terms, and otherwise one for each output. `count` is the
        number of terms, which is needed because the names may depend on the number of drivers.
        """
        for shapes in self._shapes:
            with contextlib.suppress(Exception):
                # The function may not accept this number of drivers.
                given = trace(self.terms, bool(jax.config.jax_enable_x64), *map(np.ones, shapes))[1]  # type: ignore[attr-defined]
                if not (names := [list(map(str, row)) for row in _dicts(given)]) or len(names[0]) == count:
                    return names or None
        return None

    def declared_traits(self) -> Traits:
        return super().declared_traits().but(costly=True, cyclic=True)

    def _terms(self, units: Units, point: Point) -> Float[Array, "#d k"]:
        t, y, u = point
        drivers = () if u is None or units.drivers is None else (u * units.drivers,)
        given = self.terms(caller_time(t, units.epoch), (y * units.scale).reshape(self.outputs or ()), *drivers)
        if any(np.ndim(term) for row in _dicts(given) for term in row.values()):
            raise ValueError("a named term must be one number. For terms that differ by output, return a list of dicts")
        given = [list(row.values()) for row in _dicts(given)] or given
        terms = jnp.atleast_2d(jnp.asarray(jax.tree.map(lambda term: jnp.asarray(term, y.dtype), given)))
        if terms.ndim > 2 or len(terms) not in (1, len(y)) or not 1 <= terms.shape[1] <= MAX_REGRESSORS:
            raise ValueError(
                f"terms must return 1 to {MAX_REGRESSORS} numbers, or as many for each of {len(y)} outputs; got shape "
                f"{terms.shape}"
            )
        return terms

    def _nudged(self, theta: Theta, series: Series) -> Theta:
        # A term may be constant, and an error in its coefficient moves even a state that starts from zero.
        return theta._replace(eta=series.nudged(theta.eta, 1 + jnp.abs(theta.eta)))

    def jumps_move(self, series: Series) -> bool:
        def terms(model: Equation, y: Array, u: Array | None) -> Array:
            return model._terms(units, Point(series.t[0], y, u))

        units = self.units(series)
        return may_jump(jax.make_jaxpr(terms)(self, series.scale, units.drivers).jaxpr)

    def rate(self, theta: Theta, units: Units, point: Point) -> Float[Array, " d"]:
        rate = jnp.sum(theta.B * self._terms(units, point), 1)
        return rate if theta.A is None else rate + matvec(theta.A, point.y)

    def regression(self, intervals: Intervals, outer: Outer, series: Series) -> Regressions:
        """x[k] = B . terms."""
        points = intervals.point._replace(y=self.states(intervals, outer))
        terms = jax.vmap(self._terms, (None, 0), 1)(self.units(series), points)
        count, targets = terms.shape[2], columns_of(intervals.slopes)
        labels = (self.term_names(count) or [[f"term {k + 1}" for k in range(count)]])[0]
        if len(terms) == 1:
            return Regression(columns_of(terms[0]), targets, labels)
        return [Regression(columns_of(own), [x], labels) for own, x in zip(terms, targets, strict=True)]

    def completed(self, outer: Outer, coefficients: Float[Array, "d k"]) -> Theta:
        return Theta(None, coefficients, outer.eta)

    def params(self, theta: Theta, series: Series) -> Params:
        scale = series.scale
        A = (0 if theta.A is None else theta.A) * scale[:, None] / scale[None]
        return without_output_axes(Params(A, theta.B * scale[:, None], theta.eta * scale), self.outputs)

    def from_params(self, params: Params, series: Series) -> Theta:
        scale, (A, B, eta, _) = series.scale, with_output_axes(params, self.outputs)
        return Theta(A * scale[None] / scale[:, None], B / scale[:, None], eta / scale)

    def edited(self, theta: Theta, old: Params, new: Params, series: Series) -> Theta:
        # The working units are powers of two, so the parameters have lost no digits and theta can be rebuilt from them.
        return self.from_params(new, series)

    def equation(self, params: Params) -> list[str]:
        count = np.shape(params.B)[-1]
        names = self.term_names(count) or [[f"[term {k + 1}]" for k in range(count)]]
        each = [text.equations(params, self.variables, ["" if name == "1" else name for name in row]) for row in names]
        return each[0] if len(each) == 1 else [lines[i] for i, lines in enumerate(each)]
