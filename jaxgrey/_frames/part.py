"""A part of a frame: some of its series, which are fitted together as one batch, and named together in warnings."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgrey._data.panel import Panel, Ragged
from jaxgrey._frames.ids import Ids
from jaxgrey._frames.times import rows_of
from jaxgrey._intake.call import as_panel, check_fixed_batch
from jaxgrey._model.protocol import Model
from jaxgrey._model.report import FEW_CYCLES, name_series, report, warn
from jaxgrey._verbs.diagnostics import DOUBTS
from jaxgrey._verbs.result import Fit, fit_panel
from jaxgrey._wrappers.options import takes_dated_season, with_options


class Part:
    """A batch of series from a frame, stored one after another in a flat array.

    Either all the series are evenly spaced, with a row of NaN for each missing step, or each has explicit times in `t`.
    `part[i]` is the id of the i-th series, which lets a warning look up only the ids that it shows.

    Attributes:
        ids: the ids of the whole frame.
        members: the index of each series among those ids.
        values: the target columns, followed by the driver columns.
        length, start: the number of rows of each series, and the index of its first row.
        outputs: the number of target columns.
        t: the step number of each row, which may be fractional, or `None` if the series are evenly spaced.
        real: the indices of the rows that came from the frame, or `None` if no rows were added for missing steps.
        period: the season that the dates imply, if the series have two cycles and some model takes it, or else 1.
        pooling: the fields `pools` and `clock` of a `Panel`, if some model has a pool to learn.
        fits: the fits that have been made so far, by the name of the model.
    """

    def __init__(
        self,
        ids: Ids,
        members: Int[np.ndarray, " series"],
        values: Float[np.ndarray, "rows columns"],
        length: Int[np.ndarray, " series"],
        outputs: int,
        t: Float[np.ndarray, " rows"] | None = None,
        real: Int[np.ndarray, " real"] | None = None,
    ):
        self.ids, self.members, self.values, self.length = ids, members, values, length
        self.outputs, self.t, self.real, self.start = outputs, t, real, np.cumsum(length) - length
        self.period: float = 1
        self.pooling: dict[str, Any] = {}
        self.fits: dict[str, Fit] = {}

    def with_season(self, chosen: Bool[np.ndarray, " series"], period: float) -> "Part":
        """Select some evenly spaced series, and give them a season."""
        part = self
        if not chosen.all():
            rows = rows_of(self.start[chosen], self.length[chosen])
            real = None if self.real is None else np.flatnonzero(np.isin(rows, self.real))
            part = Part(self.ids, self.members[chosen], self.values[rows], self.length[chosen], self.outputs, real=real)
        part.period = period
        return part

    def adapted(self, model: Model) -> Model:
        """The model as it is fitted to these series: with their season, if it takes one from the dates."""
        return with_options(model, self.period if takes_dated_season(model) else None, False, None, None)

    def __getitem__(self, series: int) -> Any:
        return self.ids.values(self.members[[series]])[0]

    @property
    def names(self) -> Any:
        """The sequence of ids for warnings to use, which is the part itself, or `None` if there is no id column."""
        return None if self[0] is None else self

    def panel(self, model: Model) -> Panel:
        """Convert the series to a `Panel`, and check that the model can take it."""
        d = self.outputs
        if (model.outputs or 1) != d:
            raise ValueError(f"the model has {model.outputs or 1} outputs, so target_col must name as many; got {d}")
        x, exog = (Ragged.of(part, self.length) for part in (self.values[:, :d], self.values[:, d:]))
        t = None if self.t is None else Ragged.of(self.t[:, None] + 1, self.length)
        x = x[..., 0] if model.outputs is None and not isinstance(x, Ragged) else x
        t = t[..., 0] if isinstance(t, np.ndarray) else t
        return check_fixed_batch(model, as_panel(model, x, t, exog if model.traits.lags else None)).replace(
            **self.pooling
        )

    def fit(self, name: str, model: Model) -> Fit:
        """Return a model's fit. The first call fits the model, reports any failed series, and keeps the result."""
        if name not in self.fits:
            self.fits[name] = fit_panel(self.adapted(model), self.panel(model))
            report(self.fits[name].reason, self.names)
        return self.fits[name]

    @functools.cached_property
    def last_observed(self) -> Int[np.ndarray, " series"]:
        """For each series, the index within it of the last row that has all its targets. Forecasts start after it.

        For a series with no such row, it is the last row.
        """
        last, x = self.length - 1, self.values[:, : self.outputs]
        if not np.isnan(x[self.start + last]).any():
            return last
        latest = np.maximum.reduceat(np.where(np.isnan(x).any(1), -1, np.arange(len(x))), self.start)
        return np.where(latest < 0, last, latest - self.start)

    def rows(self) -> tuple[Int[np.ndarray, " real"], Int[np.ndarray, " real"]]:
        """For each row that came from the frame, its series and its index within that."""
        rows = np.arange(len(self.values)) if self.real is None else self.real
        series = np.repeat(np.arange(len(self.length)), self.length)[rows]
        return series, rows - self.start[series]

    def last_steps(self) -> np.ndarray:
        """Return the step number of each series' last observation."""
        return self.position(np.arange(len(self.length)), self.last_observed)

    def position(self, series: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Convert row indices within the given series to step numbers, counted from 0."""
        return row if self.t is None else self.t[self.start[series] + row]

    def future(self, model: Model, counts: Any, forecaster: Model | None) -> tuple[np.ndarray, dict[str, Any]]:
        """Work out the times and the drivers of a forecast, and raise an error if a needed driver is missing.

        `counts` is the horizon, or one for each series. The arrays reach as far as the longest.

        Returns:
            The step numbers of each series' forecast, and the `future_t` and `future_exog` arguments that request it.
        """
        last, ahead = self.last_observed, np.arange(1, (horizon := np.max(counts, initial=1)) + 1)
        steps = self.position(np.arange(len(last)), last)[:, None] + ahead
        arguments: dict[str, Any] = {"future_t": None if self.t is None else steps + 1, "future_exog": None}
        if model.traits.lags and forecaster is not None:
            arguments["future_exog"] = forecaster
        elif model.traits.lags:
            needed = max(horizon - min(model.traits.lags), 0)
            rows = last[:, None] + ahead[:needed]
            stored = np.minimum(self.start[:, None] + rows, len(self.values) - 1)
            drivers = self.values[stored, self.outputs :]
            reads = model.traits.reads(drivers.shape[-1]).items()  # a driver with a longer lag is needed less far ahead
            counts = np.broadcast_to(counts, last.shape)[:, None]
            read = np.any([(ahead[:needed] <= counts - lag)[..., None] & own for lag, own in reads], 0)
            known = (rows < self.length[:, None]) & ~(np.isnan(drivers) & read).any(-1)
            known &= self.t is None or np.isclose(self.t[stored], steps[:, :needed])
            if (lacking := read.any(-1) & ~known).any():
                i = int(lacking.any(1).argmax())
                raise ValueError(
                    f"a horizon of {counts[i, 0]} needs the drivers at {read[i].any(-1).sum()} future times, but "
                    f"{series_name(self[i])} has {known[i].sum()}. They start after its own last observation. Give "
                    "them in future_df or in rows with no target, or forecast them with future_exog= (--future-exog)"
                )
            arguments["future_exog"] = np.where(known[..., None], drivers, np.nan_to_num(drivers[:, :1]))
        return steps, arguments


def series_name(name: Any) -> str:
    """Name a series in a message, by its id if it has one."""
    return "the series" if name is None else f"series {name!r}"


def which_series(part: Part, chosen: np.ndarray) -> str:
    """Name the first few series of the mask `chosen`, for a warning."""
    return "the series" if part.names is None else f"series {name_series(chosen, part.names)}"


def warn_if_short(part: Part, period: float) -> None:
    """Warn about series that cover fewer than two cycles of a season of `period` steps."""
    if (short := part.last_observed + 1 < 2 * period).any():
        warn(f"{which_series(part, short)} ha{'s' if short.sum() == 1 else 've'} {FEW_CYCLES.format(period)}")


def warn_of_forecasts(part: Part, name: str, horizon: int, doubts: Bool[np.ndarray, "series doubts"]) -> None:
    """Name the series to which each of the `DOUBTS` applies."""
    for k, ((what, why), chosen) in enumerate(zip(DOUBTS, doubts.T, strict=True)):
        if chosen.any():
            when = f" within {horizon} step{'s' * (horizon > 1)}" * (k < 2)  # the others are about the fit
            count = f" ({chosen.sum():,} of {len(chosen):,})" * (len(chosen) > 1)
            warn(
                f"the forecast of {name} {what}{when} in {which_series(part, chosen)}{count}, so do not trust it. {why}"
            )
