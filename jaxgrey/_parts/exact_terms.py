"""Forcings whose response has a closed form: polynomials, sinusoids, and drivers that are linear between samples."""

import itertools
from collections.abc import Sequence
from math import comb, perm
from typing import Annotated, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxgrey._data.types import Listed, Numbers, Values
from jaxgrey._model.hyperparameters import POSITIVE, Search
from jaxgrey._model.options import number, whole
from jaxgrey._model.protocol import MAX_REGRESSORS
from jaxgrey._numerics import guards
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.linalg import add, identity, matvec
from jaxgrey._numerics.lstsq import Columns, columns_of
from jaxgrey._parts.forcing import Flow, Grid, Scaling, Term

MAX_DEGREE = 10
# Coefficients that the caller gives are refused if their rounding errors could change the forcing by more than this
# share of the size of the data.
LOST_DIGITS = 1e-3


def taylor_response(flow: Flow, grid: Grid, derivatives: list[Float[Array, "#m d"]]) -> Float[Array, "#m d"]:
    """The response over each interval to a polynomial forcing f.

    `derivatives[j]` is h^j times the j-th derivative of f at the start of the interval, where h is its width.
    """
    return grid.h[:, None] * add(list(map(matvec, flow.phis[1:], derivatives)))


class Polynomial(Term):
    """A polynomial forcing, u = (t, t^2, ..., t^degree). Degree 0 means no forcing.

    Args:
        degree: the highest power of t, at most 10.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Grey(jg.Polynomial(1)), x, 2).round(1)
        array([26.2, 29.7])
    """

    degree: int = eqx.field(static=True)

    leaps: ClassVar[bool] = True

    def __init__(self, degree: int):
        self.degree = whole("degree", degree, 0, MAX_DEGREE)

    @property
    def terms(self) -> tuple[Term, ...]:
        return (self,) if self.degree else ()

    def phi_order(self, derivative: bool) -> int:
        return self.degree + 1 - derivative

    def labels(self, drivers: int) -> list[str]:
        return [f"t^{k}" if k > 1 else "t" for k in range(1, self.degree + 1)]

    def _basis(self, powers: Columns, scaling: Scaling) -> Columns:
        """The working basis, given the powers of centred time s.

        It is s^k if there is an intercept to absorb the constant that centring introduces. Otherwise it is s^(k-1) t /
        radius, which has no constant term.
        """
        if scaling.shiftable:
            return powers[1:]
        return [high + scaling.distance * low for low, high in itertools.pairwise(powers)]

    def _coefficients(self, B: Float[Array, "d p"], scaling: Scaling) -> list[Float[Array, " d"]]:
        """The coefficients of B u in the powers of centred time."""
        high = [jnp.zeros_like(B[:, 0]), *B.T]
        if scaling.shiftable:
            return high
        return [a + scaling.distance * b for a, b in zip(high, [*B.T, high[0]], strict=True)]

    def values(self, grid: Grid) -> Columns:
        s = (grid.t - grid.scaling.centre) * (1 / grid.scaling.radius)
        return self._basis([s**k for k in range(self.degree + 1)], grid.scaling)

    def means(self, grid: Grid) -> Columns:
        s = (grid.t - grid.scaling.centre) * (1 / grid.scaling.radius)
        means = [add(s[:-1] ** i * s[1:] ** (k - i) for i in range(k + 1)) / (k + 1) for k in range(self.degree + 1)]
        return self._basis(means, grid.scaling)

    def response(self, B: Float[Array, "d p"], flow: Flow, grid: Grid, derivative: bool) -> Float[Array, "m d"]:
        rate = 1 / grid.scaling.radius
        s, h = (grid.t[:-1, None] - grid.scaling.centre) * rate, grid.h[:, None] * rate
        coefficients = self._coefficients(B * rate if derivative else B, grid.scaling)
        derivatives = [
            h ** (j - derivative)
            * add(perm(k, j) * s ** (k - j) * coefficients[k][None] for k in range(j, self.degree + 1))
            for j in range(int(derivative), self.degree + 1)
        ]
        return taylor_response(flow, grid, derivatives)

    def to_caller(self, B: Float[Array, "d p"], scaling: Scaling) -> tuple[Float[Array, "d p"], Float[Array, " d"]]:
        coefficients, shift = self._coefficients(B, scaling), -scaling.distance
        expanded = [
            add(comb(k, j) * shift ** (k - j) * coefficients[k] for k in range(j, self.degree + 1)) / scaling.radius**j
            for j in range(self.degree + 1)
        ]
        return jnp.stack(expanded[1:], 1), expanded[0] * float(scaling.shiftable)

    def from_caller(self, B: Float[Array, "d p"], scaling: Scaling) -> tuple[Float[Array, "d p"], Float[Array, " d"]]:
        lowest = int(not scaling.shiftable)  # without an intercept, every function of the basis has a factor t
        centred = [jnp.zeros_like(B[:, 0])] * lowest
        for k in range(lowest, self.degree + 1):
            terms = [
                comb(j - lowest, k - lowest) * scaling.distance ** (j - k) * scaling.radius**j * B[:, j - 1]
                for j in range(max(k, 1), self.degree + 1)
            ]
            total, rounding = add(terms), float(jnp.finfo(B.dtype).eps) * add(map(jnp.abs, terms))
            centred.append(jnp.where(rounding > LOST_DIGITS * jnp.maximum(jnp.abs(total), 1), jnp.nan, total))
        return jnp.stack(centred[1:], 1), centred[0]


class Fourier(Term):
    """A periodic forcing, u = (sin w t, cos w t, ..., sin k w t, cos k w t), with w = 2 pi / period.

    Args:
        period: the length of a cycle, in the units of t.
        harmonics: the number k of pairs of a sine and a cosine.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.forecast(jg.Grey(jg.Fourier(period=4)), x, 2).round(1)
        array([25.2, 28.4])
    """

    period: Annotated[
        Float[Values, "*batch"], Search(0.5, 2.0, trials=48, log=True, relative=True, shapes_path=True, limits=POSITIVE)
    ]
    harmonics: int = eqx.field(static=True)

    leaps: ClassVar[bool] = True
    cyclic: ClassVar[bool] = True

    def __init__(self, period: Numbers, harmonics: int = 1):
        self.period = number("period", period, 0, above=True)
        self.harmonics = whole("harmonics", harmonics, 1, MAX_REGRESSORS // 2 - 1)

    def labels(self, drivers: int) -> list[str]:
        return [f"{wave}({k} w t)" if k > 1 else f"{wave}(w t)" for k in self._orders for wave in ("sin", "cos")]

    @property
    def _orders(self) -> range:
        return range(1, self.harmonics + 1)

    def _waves(self, t: Float[Array, " m"], scaling: Scaling) -> Columns:
        """The sines and cosines at the times t, computed so that they are exactly zero where they should be.

        A wave that vanishes at every sample, such as the sine of period 2 at whole times, then gives a column of zeros
        that the regression drops, and not a column of rounding errors.
        """
        if scaling.epoch is not None:
            # Add the epoch modulo the period. The remainder is exact, so a large epoch costs no precision.
            t += add(lax.rem(part, self.period) for part in scaling.epoch)
        columns = []
        for k in self._orders:
            quarters = 4 * k * t / self.period
            nearest = jnp.round(quarters)
            rest = quarters - nearest
            rest -= jnp.where(
                jnp.abs(rest) < 4 * float(jnp.finfo(t.dtype).eps) * jnp.abs(quarters), lax.stop_gradient(rest), 0
            )
            sin, cos = jnp.sin(jnp.pi / 2 * rest), jnp.cos(jnp.pi / 2 * rest)
            odd, sign = nearest % 2 == 1, jnp.where(nearest % 4 < 2, 1, -1)
            columns += [sign * jnp.where(odd, cos, sin), sign * jnp.where(odd, -sin, cos)]
        return columns

    def values(self, grid: Grid) -> Columns:
        return self._waves(grid.t, grid.scaling)

    def means(self, grid: Grid) -> Columns:
        middle = self._waves((grid.t[:-1] + grid.t[1:]) / 2, grid.scaling)
        return [wave * jnp.sinc((i // 2 + 1) * grid.h / self.period) for i, wave in enumerate(middle)]

    def response(self, B: Float[Array, "d p"], flow: Flow, grid: Grid, derivative: bool) -> Float[Array, "m d"]:
        # B u is the real part of b exp(i w t), whose response is h phi_1((A - i w) h) b exp(i w end).
        h, waves, parts = grid.h[:, None], self._waves(grid.t[1:], grid.scaling), []
        for k in self._orders:
            w, sine, cosine = 2 * jnp.pi * k / self.period, B[:, 2 * k - 2], B[:, 2 * k - 1]
            b = lax.complex(w * sine, w * cosine) if derivative else lax.complex(cosine, -sine)
            gain = phi(lax.complex(flow.A[None] * h[..., None], -w * identity(flow.A)[None] * h[..., None]), 1)[1]
            amplitude = h.astype(b.dtype) * matvec(gain, b[None])
            parts.append(amplitude.real * waves[2 * k - 1][:, None] - amplitude.imag * waves[2 * k - 2][:, None])
        return add(parts)


class Inputs(Term):
    """A forcing by outside series: u is the drivers given as `exog`, accumulated by the same rule as x.

    Args:
        lag: the number of rows by which the effect of the drivers is delayed. Give one number for all drivers, or a
            list with one for each. If the longest lag is k, the first k observations have no driver and are not fitted.
        power: a power to which the accumulated drivers are raised. Give one number for all drivers, or one for each.
            Integral matching does not take this option.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> u = [5, 7, 6, 9, 8, 11, 10, 12]
        >>> jg.forecast(jg.Grey(jg.Inputs()), x, 2, exog=u, future_exog=[13, 12]).round(1)
        array([25.6, 28.5])
    """

    lag: int | tuple[int, ...] = eqx.field(static=True)
    power: Annotated[Float[Values, "*batch p"] | None, Search(-2.0, 3.0, axis="vector", trials=16, shapes_path=True)]

    partial: ClassVar[bool] = True

    def __init__(self, lag: int | Sequence[int] = 0, *, power: Float[ArrayLike, "*batch p"] | Listed | None = None):
        listed = isinstance(lag, list | tuple | range) or np.ndim(lag) > 0
        self.lag = tuple(whole("lag", one, 0) for one in lag) if listed else whole("lag", lag, 0)  # type: ignore[union-attr]
        if self.lag == ():
            raise ValueError("lag must be a number, or a list with one for each driver; got an empty list")
        self.power = None if power is None else number("power", power)

    @property
    def lags(self) -> tuple[int, ...]:
        return (self.lag,) if isinstance(self.lag, int) else tuple(sorted(set(self.lag)))

    @property
    def unread(self) -> tuple[tuple[int, int], ...]:
        own = () if isinstance(self.lag, int) else self.lag
        return tuple((lag, i) for lag in self.lags for i, its in enumerate(own) if its != lag)

    def _own(self, by_lag: dict[int, Float[Array, "*rows p"]]) -> Float[Array, "*rows p"]:
        """From arrays that are keyed by lag, select each driver's column at that driver's own lag."""
        if isinstance(self.lag, int):
            return by_lag[self.lag]
        if (drivers := by_lag[self.lag[0]].shape[-1]) != len(self.lag):
            raise ValueError(f"lag must be one number, or have one for each of {drivers} drivers; got {list(self.lag)}")
        return jnp.stack([by_lag[lag][..., i] for i, lag in enumerate(self.lag)], -1)

    def phi_order(self, derivative: bool) -> int:
        return 2

    def labels(self, drivers: int) -> list[str]:
        lags, raised = itertools.cycle(np.atleast_1d(self.lag)), "" if self.power is None else "^power"
        return [f"U{i + 1}{f'[-{lag}]' if lag else ''}{raised}" for i, lag in zip(range(drivers), lags, strict=False)]

    def _powers(self, drivers: int) -> Float[Array, " p"]:
        assert self.power is not None
        if self.power.shape not in ((), (1,), (drivers,)):
            raise ValueError(f"power must have one value, or one for each of {drivers} drivers; got {self.power.shape}")
        return jnp.broadcast_to(self.power, drivers)

    def _at_ends(self, grid: Grid) -> Float[Array, "m+1 p"]:
        u = self._own(grid.accumulated)
        return u if self.power is None else guards.power(u, self._powers(u.shape[1])[None])

    def values(self, grid: Grid) -> Columns:
        return columns_of(self._at_ends(grid))

    def means(self, grid: Grid) -> Columns:
        return [(u[:-1] + u[1:]) / 2 for u in self.values(grid)]

    def response(self, B: Float[Array, "d p"], flow: Flow, grid: Grid, derivative: bool) -> Float[Array, "m d"]:
        f = matvec(B[None], self._own(grid.drivers) if derivative else self._at_ends(grid))
        return taylor_response(flow, grid, [f[:-1], f[1:] - f[:-1]])

    def units(self, scaling: Scaling) -> Float[Array, " p"]:
        scale = self._own(scaling.driver_scale)
        return scale if self.power is None else scale ** self._powers(len(scale))
