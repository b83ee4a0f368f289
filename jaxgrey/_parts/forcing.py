"""The interface of the forcing u(t), which is a sum of terms, and the grids of times on which it is evaluated.

For numerical stability, a term may work in any well-conditioned basis of the functions that it spans, such as powers of
centred time. It then converts coefficients between that working basis and the caller's.
"""

import abc
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxgrey._data.record import Record, static
from jaxgrey._data.series import Drivers, Epoch, Future, Series, caller_time
from jaxgrey._model.options import Readable
from jaxgrey._numerics.accumulate import integral
from jaxgrey._numerics.lstsq import Columns
from jaxgrey._parts.accumulation import Accumulation


class Scaling(Record):
    """The working units of one series' times and drivers.

    Attributes:
        origin: the time of the first observation.
        centre, radius: the working time is (t - centre) / radius.
        step: the spacing of the times.
        driver_scale: for each lag, the working unit of each driver.
        epoch: the origin from which the times are counted, as in `Series`.
        shiftable: whether the regression has an intercept, which absorbs any constant that is added to the forcing.
    """

    origin: Float[Array, ""]
    centre: Float[Array, ""]
    radius: Float[Array, ""]
    step: Float[Array, ""]
    driver_scale: dict[int, Float[Array, " p"]]
    epoch: Epoch | None
    shiftable: bool = static()

    @staticmethod
    def of(series: Series, shiftable: bool, centred: bool = True) -> "Scaling":
        """The scaling that maps the times of a series onto [-1, 1].

        If `centred` is false, the times are only divided by a constant. They then lie within [-1, 1], and the caller's
        time zero stays at zero.
        """
        first, last, step = series.t[0], series.t[-1], series.step
        centre, radius = (first + last) / 2, jnp.where(last > first, (last - first) / 2, step)
        if series.unscaled or not centred:
            zero = -series.caller_time(jnp.zeros_like(step))
            centre, radius = zero, jnp.ones_like(step) if series.unscaled else radius + jnp.abs(centre - zero)
        units = jax.tree.map(series.unit_of, series.drivers)
        return Scaling(series.t[0], centre, radius, step, units, series.epoch, shiftable)

    @property
    def distance(self) -> Float[Array, ""]:
        """How many radii the centre lies from the zero of the caller's axis."""
        return caller_time(self.centre, self.epoch) / self.radius


class Grid(Record):
    """A run of consecutive intervals, on which a forcing is evaluated.

    Attributes:
        scaling: the working units.
        t: the ends of the intervals.
        h: their widths, or a single width if they are known to be equal.
        drivers: for each lag, the drivers at the times t, in working units.
        accumulated: the same drivers after accumulation.
    """

    scaling: Scaling
    t: Float[Array, " m+1"]
    h: Float[Array, " #m"]
    drivers: Drivers
    accumulated: Drivers


def driven_grids(
    scaling: Scaling, series: Series, future: Future | None, lags: Sequence[int], rule: Accumulation | str
) -> tuple[Grid, Grid]:
    """Build two `Grid`s: one of the observed intervals, and one from the last observation through the future times.

    `rule` says how to accumulate the drivers. It is either an `Accumulation`, or the name of one of `QUADRATURES`,
    which integrates them from the first time.
    """
    future = future or series.ahead(series.count, 1)
    widths = series.widths_ahead(future)
    past = Grid(scaling, series.t, series.widths, {}, {})
    ahead = Grid(scaling, series.times_ahead(future), widths, {}, {})
    for lag in lags:
        unit = scaling.driver_scale[lag]
        known, coming = (part.drivers[lag] / unit[None] for part in (series, future))
        past.drivers[lag], ahead.drivers[lag] = known, jnp.concatenate([known[-1:], coming])
        if isinstance(rule, str):
            so_far = integral(known, series.widths, rule)
            later = so_far[-1:] + integral(ahead.drivers[lag], widths, rule)[1:]
        else:
            so_far, later = rule._drivers(known, coming, unit, series, future)
        past.accumulated[lag], ahead.accumulated[lag] = so_far, jnp.concatenate([so_far[-1:], later])
    return past, ahead


class Flow(NamedTuple):
    """The solution of the unforced system on a grid: A, and the list exp(A h), phi_1(A h), ... for each width h."""

    A: Float[Array, "d d"]
    phis: list[Float[Array, "#m d d"]]


class Forcing(Readable):
    """The base class of known functions u(t) that drive a model.

    Forcings can be added, as in `Polynomial(1) + Inputs()`. The columns of B then follow the order of the terms. To
    write your own, use `Basis` or subclass `jg.core.SmoothForcing`.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> params = jg.fit(jg.Grey(jg.Polynomial(1) + jg.Fourier(4)), x).params
        >>> params.B.shape  # for t, a sine and a cosine
        (3,)
    """

    @property
    @abc.abstractmethod
    def terms(self) -> tuple["Term", ...]:
        """The summands, in the order of the columns of B."""

    def __add__(self, other: "Forcing") -> "Forcing":
        return Sum(self.terms + other.terms) if isinstance(other, Forcing) else NotImplemented


class Sum(Forcing):
    """A forcing made of several terms, each of which has its own columns of B."""

    parts: tuple["Term", ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    @property
    def terms(self) -> tuple["Term", ...]:
        return self.parts


class Term(Forcing):
    """One kind of forcing, which contributes p functions to u and p columns to B."""

    # Whether `response` is exact over an interval of any length, so that one step can cross the whole series.
    leaps: ClassVar[bool] = False
    # Whether u is undefined for some times or drivers, so that its values must be checked.
    partial: ClassVar[bool] = False
    # Whether u is defined only on a regular grid.
    regular_only: ClassVar[bool] = False
    # Whether u could follow a seasonal cycle.
    cyclic: ClassVar[bool] = False
    # Whether u gives each season a level of its own.
    by_season: ClassVar[bool] = False
    # Whether u is evaluated at times on the caller's axis, where rounding may make nearby times indistinguishable.
    dated: ClassVar[bool] = False

    @property
    def terms(self) -> tuple["Term", ...]:
        return (self,)

    @property
    def lags(self) -> tuple[int, ...]:
        """The lags at which the term reads drivers."""
        return ()

    @property
    def unread(self) -> tuple[tuple[int, int], ...]:
        """The pairs `(lag, driver index)` for which the term does not read that driver at that lag."""
        return ()

    def phi_order(self, derivative: bool) -> int:
        """The highest phi function that `response` reads from its flow."""
        return 0

    @abc.abstractmethod
    def labels(self, drivers: int) -> list[str]:
        """A name for each column, given the number of drivers."""

    @abc.abstractmethod
    def values(self, grid: Grid) -> Columns:
        """The working basis functions at the m + 1 times of the grid."""

    @abc.abstractmethod
    def means(self, grid: Grid) -> Columns:
        """The mean of the working basis over each of the m intervals."""

    @abc.abstractmethod
    def response(self, B: Float[Array, "d p"], flow: Flow, grid: Grid, derivative: bool) -> Float[Array, "m d"]:
        """The integral over each interval of exp(A (end - s)) B f(s), where f is u, or u' if `derivative` is true."""

    def units(self, scaling: Scaling) -> Float[Array, " #p"]:
        """The factor by which each of the caller's basis functions is larger than the working one."""
        return jnp.ones(1, scaling.step.dtype)

    def to_caller(self, B: Float[Array, "d p"], scaling: Scaling) -> tuple[Float[Array, "d p"], Float[Array, " d"]]:
        """Convert B to the caller's basis. Also return the constant that this adds to the intercept."""
        return B / self.units(scaling)[None], jnp.zeros(len(B), B.dtype)

    def from_caller(self, B: Float[Array, "d p"], scaling: Scaling) -> tuple[Float[Array, "d p"], Float[Array, " d"]]:
        """Convert B to the working basis. Also return the constant that this adds to the intercept."""
        return B * self.units(scaling)[None], jnp.zeros(len(B), B.dtype)


def check_forcing(forcing: object) -> Forcing | None:
    """Check the `forcing` option."""
    if forcing is not None and not isinstance(forcing, Forcing):
        raise TypeError(f"forcing must be None or a forcing, such as jg.Polynomial(2); got {forcing!r}")
    return forcing
