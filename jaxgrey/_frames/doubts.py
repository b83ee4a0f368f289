"""Warns about the series of a frame whose forecasts should not be trusted."""

import numpy as np
from jaxtyping import Bool

from jaxgrey._frames.part import Part
from jaxgrey._model.report import FEW_CYCLES, name_series, warn
from jaxgrey._verbs.diagnostics import DOUBTS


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
