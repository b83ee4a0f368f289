"""The codes that say whether a series was fitted and forecast, and if not, why not."""

import enum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int8


class Status(enum.IntEnum):
    """The outcome for one series. `OK` and `DEGENERATE` have valid forecasts, and the others have NaN.

    `Reason` gives the cause in more detail.

    Attributes:
        OK: the series was fitted.
        DEGENERATE: the forecast is valid, but part of the model could not be used, such as a dependent column.
        TOO_SHORT: there are too few observations for the model's parameters.
        BAD_VALUE: the model cannot take one of the values, times, drivers or given parameters.
        DIVERGED: the solution overflows, is decided by rounding, reaches a pole, or leaves the model's domain.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> jg.fit(jg.Grey(), x).status is jg.Status.OK
        True
    """

    OK = 0
    DEGENERATE = 1
    TOO_SHORT = 2
    BAD_VALUE = 3
    DIVERGED = 4


class Reason(enum.IntEnum):
    """Why a series has its status. Where several reasons apply, the one with the largest value is reported.

    `reason.text` describes a reason in words, and `reason.status` is the `Status` that it leads to. The
    manual's page on fitting lists all the reasons.

    Examples:
        >>> reason = jg.fit(jg.Grey(), [0, 0, 0, 0, 0]).reason
        >>> reason.name, reason.status.name
        ('DEPENDENT_COLUMN', 'DEGENERATE')
    """

    status: Status
    text: str

    def __new__(cls, code: int, status: Status = Status.OK, text: str = "") -> "Reason":
        member = int.__new__(cls, code)
        member._value_, member.status, member.text = code, status, text
        return member

    OK = 0, Status.OK, "fitted"
    DEPENDENT_COLUMN = 10, Status.DEGENERATE, "a dependent column was dropped; the forecast is valid"
    MEMBER_DROPPED = 20, Status.DEGENERATE, "a member that could not be fitted was left out"
    NOT_REFINED = (
        22,
        Status.DEGENERATE,
        "the points that are held out could not be forecast from the rest, so the model's own values were kept",
    )
    LONG_SPAN = (
        25,
        Status.OK,
        "a forecast covers a longer span than any observation does. On an uneven axis it is the mean since the time "
        "before, and drivers hold one value across it. Ask for the times between as well",
    )
    UNTRIED_DRIVER = (
        27,
        Status.DEGENERATE,
        "a driver changes in the future but never did in the data, so its effect could not be estimated, and the "
        "forecast does not show it",
    )
    OVERFLOW = 30, Status.DIVERGED, "the solution overflows, or its forcing is undefined at a requested time"
    UNSTABLE = 35, Status.DIVERGED, "the solution magnifies rounding error until that decides the value"
    POLE = 40, Status.DIVERGED, "the solution reaches a pole or leaves the model's domain"
    OUT_OF_DOMAIN = 50, Status.BAD_VALUE, "a value or time is outside the model's domain"
    OUT_OF_BOUNDS = 55, Status.BAD_VALUE, "a value lies beyond the bounds that were given"
    IRREGULAR = 60, Status.BAD_VALUE, "the model needs a regular grid, without gaps"
    TOO_FAR = 65, Status.BAD_VALUE, "a time is too many steps ahead for a model that takes each step; use horizon"
    TOO_SHORT = 70, Status.TOO_SHORT, "too few observations for the model's parameters"
    BAD_PARAMETERS = (
        75,
        Status.BAD_VALUE,
        "a given or edited parameter is not finite, has too few digits for these times, or cannot take effect",
    )
    MISSING_DRIVER = 80, Status.BAD_VALUE, "a driver is missing at the last observation or a requested time"
    COARSE_TIME = 85, Status.BAD_VALUE, "the times have too few digits for their spacing; count them from nearer"
    INFINITE = 90, Status.BAD_VALUE, "a value is infinite"
    BAD_TIME = 100, Status.BAD_VALUE, "times are missing or do not increase"


def flag(condition: ArrayLike, reason: Reason) -> Int8[Array, ""]:
    """The reason where the condition holds, and `OK` otherwise."""
    return jnp.where(condition, np.int8(reason), np.int8(Reason.OK))


def worst(first: Int8[Array, ""], *others: Int8[ArrayLike, ""]) -> Int8[Array, ""]:
    """The most severe of several reasons, which is the one with the largest code."""
    for other in others:
        first = jnp.maximum(first, np.int8(other) if isinstance(other, int) else other)
    return first


def failed(reason: Any) -> Any:
    """Whether a reason, or each in an array, leaves the series without a forecast."""
    return reason >= int(Reason.OVERFLOW)
