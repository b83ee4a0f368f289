"""Finds the season that the dates of a frame imply, and warns of a clear one that a model ignores."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgrey._frames.calendar import Calendar
from jaxgrey._frames.grids import DAY, MonthDays, Weekdays
from jaxgrey._frames.part import Part, which_series
from jaxgrey._frames.spelling import YEARS
from jaxgrey._model.protocol import Model
from jaxgrey._model.report import warn
from jaxgrey._numerics.student import f_deviate
from jaxgrey._wrappers.seasonal import MAX_PERIOD

WEEKS_IN_YEAR = 52.18
COUNTED = (4, 7, 12)  # the periods to test if the times are only a count, such as 1, 2, 3
# At most this many series, and this many cycles of each, are tested, so that the test costs little beside a forecast.
MOST_CHECKED, MOST_CYCLES = 2000, 8
LEAST_DEVIATE = 3.1  # the z-score that a clear season must exceed if only one series is tested
LEAST_SHARE = 0.6  # the share of the variance of the changes that a clear season must explain


def follows_seasons(model: Model) -> bool:
    """Tell whether a model can reproduce a season, through any of its components or through its drivers."""
    return bool(model.traits.lags) or model.traits.by_season or model.traits.cyclic


def _periods(calendar: Calendar, series: int, dated: bool) -> tuple[int, ...]:
    """Return the seasonal periods to test for a series: the number of its steps in a year, a week or a day.

    Numeric times are taken as years if they start at a plausible year or step by less than 1. Other numeric times say
    nothing about the period, so the usual ones in `COUNTED` are returned.
    """
    grid, step = calendar.grids[calendar.which[series]], calendar.step[series]
    if isinstance(grid, MonthDays):
        cycle = 12 * len(grid.days) / grid.every
    elif isinstance(grid, Weekdays):
        cycle = grid.mask.bit_count() * (1 if step < grid.mask.bit_count() else 52)
    elif grid is not None:
        return ()
    elif dated:
        cycle = DAY * (1 if step < DAY else 7)
    elif step < 1 or YEARS[0] <= calendar.origin[series] < YEARS[1]:
        cycle = 1
    else:
        return COUNTED
    period = round(cycle / step)
    return (period,) if 2 <= period <= MAX_PERIOD and abs(cycle / step - period) < 0.05 else ()


def _kinds(part: Part, calendar: Calendar, some: Int[np.ndarray, " some"]) -> tuple[np.ndarray, np.ndarray]:
    """Group some series by their frequency. Returns one series of the calendar for each group, and each one's group."""
    own = part.members[some] if len(calendar.which) > 1 else 0 * some[:1]  # one series may stand for all
    keys = 3 * calendar.which[own] + np.digitize(calendar.origin[own], YEARS) + 1j * calendar.step[own]
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    return own[first], np.broadcast_to(kind, some.shape)


def _exact(period: int, dated: bool) -> float:
    return WEEKS_IN_YEAR if period == 52 and dated else period


def by_season(part: Part, calendar: Calendar, dated: bool) -> list[Part]:
    """Split a part by the season that each series' own dates imply. No value has a say, so none can leak."""
    if part.t is not None:
        return [part]
    examples, kind = _kinds(part, calendar, np.arange(len(part.length)))
    known = dated | (np.digitize(calendar.origin[examples], YEARS) == 1)  # other numbers may be in any unit
    periods = np.where(known, [_exact(max(_periods(calendar, i, dated), default=1), dated) for i in examples], 1)[kind]
    periods = np.where(part.last_observed + 1 < 2 * periods, 1, periods)
    return [part.with_season(periods == period, period) for period in np.unique(periods).tolist()]


def _is_seasonal(x: Float[np.ndarray, "series n"], period: int, tests: int) -> Bool[np.ndarray, " series"]:
    """Tell which series are clearly seasonal, by an F test that their mean change differs between seasons.

    Positive series are tested on a logarithmic scale. NaN marks a gap, and n must be a multiple of `period`. The
    threshold rises with `tests`, the number of series tested, to allow for multiple testing.
    """
    x = np.where(np.isfinite(x), x, np.nan)
    x = x / np.fmax(np.fmax.reduce(np.abs(x), 1, keepdims=True), 1e-300)
    x = np.where((x <= 0).any(1, keepdims=True), x, np.log(np.where(x > 0, x, np.nan)))
    changes = np.diff(x, prepend=np.nan).reshape(len(x), -1, period)
    counts, sums = (~np.isnan(changes)).sum(1), np.nansum(changes, 1)
    explained = np.sum(sums**2 / np.maximum(counts, 1), 1)
    between = np.maximum(explained - sums.sum(1) ** 2 / np.maximum(counts.sum(1), 1), 0)
    within = np.maximum(np.nansum(changes**2, (1, 2)) - explained, 0) + 1e-12
    seasons, freedom = (counts > 0).sum(1) - 1, np.maximum(counts - 1, 0).sum(1)
    # Consecutive differences of noise are correlated, so the degrees of freedom are reduced by a third.
    deviate = f_deviate(
        between * freedom / within / np.maximum(seasons, 1), *(np.maximum(v / 1.5, 1) for v in (seasons, freedom))
    )
    return (deviate > np.sqrt(LEAST_DEVIATE**2 + 2 * np.log(tests))) & (between > LEAST_SHARE * (between + within))


def _last_cycles(part: Part, series: Int[np.ndarray, " some"], period: int) -> Float[np.ndarray, "some n"]:
    """Return the last few cycles of the first target of some series, padded with NaN before a series starts."""
    rows = part.length[series, None] + np.arange(-period * min(MOST_CYCLES, -(-part.length.max() // period)), 0)
    return np.where(rows >= 0, part.values[part.start[series, None] + np.maximum(rows, 0), 0], np.nan)


def warn_of_season(part: Part, calendar: Calendar, dated: bool, models: tuple[str, ...]) -> None:
    """Test a sample of the series for the season that their frequency suggests, and warn if any clearly has one.

    `dated` says that the times are dates or durations, and `models` names the models that ignore seasons. Series with
    uneven times are not tested.
    """
    sample = np.arange(0, len(part.length), -(-len(part.length) // MOST_CHECKED))
    examples, kind = _kinds(part, calendar, sample)
    found: dict[int, np.ndarray] = {}
    for k, series in enumerate(examples if part.t is None else ()):
        for period in _periods(calendar, series, dated):
            if len(some := sample[(kind == k) & (part.length[sample] >= 2 * period)]):
                clear = some[_is_seasonal(_last_cycles(part, some, period), period, len(sample))]
                found.setdefault(period, np.zeros(len(part.length), bool))[clear] = True
    if found and found[period := max(found, key=lambda period: found[period].sum())].any():
        exact, which = _exact(period, dated), which_series(part, found[period])
        warn(
            f"{' and '.join(models)} ignore{'s' * (len(models) == 1)} a clear season of {period} steps in {which}. Use "
            f"season={exact} (--season {exact}), or season=1 to ignore it without this warning"
        )
