"""Tells the caller about series that failed."""

import contextlib
import contextvars
import functools
import inspect
import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxgrey._data.types import is_traced, namespace
from jaxgrey._model.status import Reason, failed

# Where the frames between a caller and a warning may come from: this package, and its cached properties.
_NOT_THE_CALLER = os.path.dirname(os.path.dirname(__file__)) + os.sep, functools.__file__
_STATUS = np.zeros(max(Reason) + 1, np.int8)
_STATUS[list(Reason)] = [reason.status for reason in Reason]
NAMED_SERIES = 5
FEW_CYCLES = "fewer than two cycles of {:g} steps. That is too few to tell a season from noise, so it may be left out"
QUIET = contextvars.ContextVar("quiet", default=False)  # the data is a stand-in, so `warn` has nothing to say
_FILTERS = threading.RLock()


class FitWarning(UserWarning):
    """A warning that some series of a batch gave NaN, or that a call may not do what was intended.

    The message names the first few series that are affected.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=jg.FitWarning):
        ...     fit = jg.fit(jg.Grey(), [[10, 12, 13, 15], [7]])
        >>> [jg.Status(code).name for code in fit.status]
        ['OK', 'TOO_SHORT']
    """


class FitError(ValueError):
    """The error raised when a single series cannot be fitted or forecast. A batch gives a `FitWarning` instead.

    Attributes:
        reason: the `Reason` for the failure.

    Examples:
        >>> try:
        ...     jg.fit(jg.Grey(), [10.0])
        ... except jg.FitError as error:
        ...     print(error.reason.name)
        TOO_SHORT
    """

    def __init__(self, reason: Reason):
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.reason.status.name}: {self.reason.text}"


def status_of(reason: Any) -> Any:
    """The `Status` codes of an array of `Reason` codes."""
    return namespace(reason).asarray(_STATUS)[reason]


def warn(message: str) -> None:
    """Issue a `FitWarning` that is attributed to the first calling line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_CALLER):
        frame, level = frame.f_back, level + 1
    if not QUIET.get():
        warnings.warn(message, FitWarning, stacklevel=level)


@contextlib.contextmanager
def ignoring(message: str = "", module: str = "") -> Iterator[None]:
    """Ignore a dependency's warning. Threads take turns, or one would put back the filters that another had changed."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, module=module)
        yield


def name_series(chosen: np.ndarray, ids: Sequence[Any] | None = None) -> str:
    """List the first few series that `chosen` marks, for a message, by their ids or else by their indices."""
    found = np.flatnonzero(chosen)
    if ids is not None:
        names = [repr(ids[int(i)]) for i in found[:NAMED_SERIES]]
    else:
        indices = [tuple(map(int, np.unravel_index(i, chosen.shape))) for i in found[:NAMED_SERIES]]
        names = [str(index[0] if len(index) == 1 else index) for index in indices]
    return ", ".join(names + ["..."] * (len(found) > NAMED_SERIES))


def report(reason: Any, ids: Sequence[Any] | None = None) -> None:
    """Raise or warn about the failures in an array of `Reason` codes.

    Invalid times raise a `ValueError`. Any other failure raises a `FitError` for a single series, and gives one warning
    for a whole batch. Nothing is reported if the codes are being traced.
    """
    if isinstance(reason, jax.core.Tracer) or not getattr(reason, "is_fully_addressable", True):
        return
    reason = np.asarray(reason)
    gravest = (reason.max(initial=0) if reason.ndim else reason).item()
    if gravest < Reason.LONG_SPAN:
        return
    for doubt in (Reason.LONG_SPAN, Reason.UNTRIED_DRIVER):
        if gravest >= doubt and (chosen := reason == doubt).any():
            warn((f"in series {name_series(chosen, ids)}, " if reason.ndim else "") + doubt.text)
    if not failed(gravest):
        return
    if gravest == Reason.BAD_TIME:
        where = f" in series {name_series(reason == gravest, ids)}" if reason.ndim else ""
        raise ValueError(
            "t must be finite and strictly increasing wherever x is observed, and future_t must come after the last "
            f"observation; that does not hold{where}"
        )
    if not reason.ndim:
        raise FitError(Reason(int(reason)))
    causes = [
        f"{np.count_nonzero(chosen)} {cause.status.name} ({cause.text}): series {name_series(chosen, ids)}"
        for cause in Reason
        if cause >= Reason.OVERFLOW and (chosen := reason == cause).any()
    ]
    warn(f"{np.count_nonzero(failed(reason))} of {reason.size} series gave NaN. " + "; ".join(causes))


def warn_without_freedom(what: str, freedom: Any, fitted: Any, ids: Sequence[Any] | None = None) -> None:
    """Warn about fitted series that have no residual degrees of freedom to estimate their noise from."""
    if not is_traced((freedom, fitted)) and (none := (np.asarray(freedom) == 0) & np.asarray(fitted)).any():
        which = f"{none.sum()} of {none.size} series ({name_series(none, ids)})" if none.ndim else "the series"
        warn(f"no degree of freedom is left in {which}, so the {what} are NaN")
