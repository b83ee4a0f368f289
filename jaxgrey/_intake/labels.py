"""Reads the index of a pandas Series as times, aligns drivers by it, and refuses times that do not fit the data."""

from typing import Any

import numpy as np

from jaxgrey._data.panel import Panel, Track, dense
from jaxgrey._data.series import COARSEST
from jaxgrey._data.times import STRAY
from jaxgrey._data.types import is_traced

YEARS = (1000, 3000)  # an index without a name counts as times if it lies within these, and otherwise as row numbers
FAR = 1000  # steps. A first future time that is further from a count of 1, 2, 3 belongs to another axis


def _holds_times(index: Any) -> bool:
    """Whether an index is of numbers that are times, and not of dates, words or row numbers."""
    if index.dtype.kind not in "iuf" or not len(index):
        return False
    return index.dtype.kind == "f" or index.name is not None or YEARS[0] <= index.min() <= index.max() <= YEARS[1]


def _is_labelled(value: Any) -> bool:
    return hasattr(value, "iloc") and (_holds_times(value.index) or hasattr(value.index.array, "asi8"))


def _is_even(index: Any) -> bool:
    """Whether an index has equal steps, on the calendar if it holds dates. Words have no steps to compare."""
    if index.dtype.kind == "M":
        wall = index.tz_localize(None)
        days = np.asarray(wall, "M8[D]")
        working = np.busday_count(days[0], days) * np.is_busday(days).all()
        readings = [index.asi8, wall.asi8, 12 * wall.year + wall.month, working, range(len(index) * bool(index.freq))]
    else:
        readings = [index if index.dtype.kind in "iuf" else getattr(index.array, "asi8", range(len(index)))]
    return any(len(s) and s[0] > 0 and np.allclose(s, s[0], 1e-6, 0) for s in map(np.diff, map(np.asarray, readings)))


def times_of(x: Any) -> Any:
    """The times in the index of x, or of each Series in a list. It is `None` if the rows are plain steps."""
    if isinstance(x, list | tuple) and x and hasattr(x[0], "iloc"):
        each = list(map(times_of, x))
        counted = [np.arange(1.0, len(one) + 1) if t is None else t for one, t in zip(x, each, strict=True)]
        return counted if any(t is not None for t in each) else None
    if not hasattr(x, "iloc") or x.ndim > 1 or not len(x) or not (index := x.index).is_monotonic_increasing:
        return None  # reading the values refuses a frame, or times that run backwards
    t = np.asarray(index, np.float64) if _holds_times(index) else None
    if index.is_unique and (len(x) == 1 or _is_even(index)):
        return t
    # Other uneven numbers may spell dates, as 202312 and 2023.12 do.
    if t is not None and index.is_unique and not (t % 1).any() and t[-1] <= YEARS[1]:
        leap = np.diff(t).max()
        if len(t) < 5 or leap <= STRAY * (t[-1] - t[0] - leap):
            return t
    raise ValueError(
        f"the index of x, from {index[0]} to {index[-1]}, is uneven or repeats a time. Pass the times as t=, use "
        "jg.frames.forecast for dates, or pass x.to_numpy() if the steps are equal"
    )


def aligned(exog: Any, x: Any) -> Any:
    """Give the drivers a row for each time of x, if both have an index of times. A time that they lack is a gap."""
    if isinstance(x, list | tuple) and x and _is_labelled(x[0]):
        each = exog if isinstance(exog, list | tuple) else [exog] * len(x)
        return list(map(aligned, each, x)) if len(each) == len(x) and all(map(_is_labelled, [*each, *x])) else exog
    if not (_is_labelled(x) and _is_labelled(exog)):
        return exog
    if not x.index.isin(exog.index).any():
        raise ValueError("the index of exog has none of the times of x. To match rows by position, use exog.to_numpy()")
    return exog.reindex(x.index).to_numpy(float, na_value=np.nan).reshape(len(x), -1)


def following(future_exog: Any, x: Any) -> Any:
    """The rows of dated future drivers that follow x without a break, if x is dated too."""
    if not all(hasattr(one, "iloc") and hasattr(one.index.array, "asi8") for one in (future_exog, x)):
        return future_exog
    later = future_exog[future_exog.index > x.last_valid_index()]
    if not _is_even(x.loc[: x.last_valid_index()].index.append(later.index)):
        raise ValueError(f"the dates of future_exog do not continue those of x, which ends at {x.last_valid_index()}")
    return later.to_numpy(float, na_value=np.nan)


def aligned_ahead(future_exog: Any, panel: Panel, horizon: int) -> Any:
    """Pick the rows of a lone series' future drivers by their index of times. A time that they lack is missing."""
    if not _is_labelled(future_exog) or (_holds_times(future_exog.index) and panel.t is None):
        return future_exog
    if panel.t is None or panel.batch or not _holds_times(future_exog.index):
        raise ValueError(
            "the index of future_exog cannot be matched with the data here. Use jg.forecast on one Series, or "
            "jg.frames, or pass future_exog.to_numpy() if its rows are the next steps"
        )
    t = np.sum(panel.t, -1)[: np.flatnonzero(~np.isnan(panel.x).any(-1)).max(initial=0) + 1]
    step = np.median(np.diff(t)) if len(t) > 1 else 1
    times = t[-1] + step * np.arange(1, horizon + 1) if panel.future_t is None else np.sum(panel.future_t, -1)
    return future_exog.reindex(times, method="nearest", tolerance=step / COARSEST).to_numpy(float, na_value=np.nan)


def check_same_axis(name: str, times: Track, panel: Panel) -> None:
    """Refuse times such as calendar years, if those of the data count from 1."""
    if is_traced((times, panel.t)) or not times.size or not np.min(times) > FAR + 2 * panel.x.shape[-2]:
        return
    t = None if panel.t is None else np.sum(dense(panel.t), -1)
    if t is None or (np.all(t[..., 0] == 1) and np.min(times) > FAR + 2 * np.nanmax(t)):
        raise ValueError(
            f"{name} starts at {np.min(times):g}, but the times of the data count from 1. Fit it with the same kind of "
            "times as t=, or ask for a horizon"
        )
