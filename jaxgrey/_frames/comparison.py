"""Scores the backtests of several models on a frame, and ranks them together with the naive forecast."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgrey import metrics
from jaxgrey._data.panel import Ragged, dense
from jaxgrey._frames.long_frame import LongFrame
from jaxgrey._frames.part import Part
from jaxgrey._frames.verbs import try_models
from jaxgrey._model.protocol import Model
from jaxgrey._verbs.backtest import Origins
from jaxgrey._wrappers.wrapper import innermost

NAIVE = "naive"
SIGNIFICANCE = 0.05
TIE = 1e-9  # two values of MASE that differ by no more than this count as equal


class Scores(NamedTuple):
    """The backtest scores of each series and model. The naive forecast is added last, unless it is among the models.

    Errors are averaged over the windows and the outputs.

    Attributes:
        mase, smape: the mean absolute scaled error and the symmetric mean absolute percentage error.
        by_step: the absolute scaled error at each step ahead.
        failures: the number of windows in which the model gave no forecast, and the naive one was scored instead.
        covered: for each level, how many actual values lay inside their interval.
        judged: for each level, how many actual values had an interval.
    """

    mase: Float[np.ndarray, "series models"]
    smape: Float[np.ndarray, "series models"]
    by_step: Float[np.ndarray, "series models horizon"]
    failures: Int[np.ndarray, "series models"]
    covered: Int[np.ndarray, "series models levels"]
    judged: Int[np.ndarray, "series models levels"]


def mean_of_known(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Take the mean of the values that are not NaN. Unlike `np.nanmean`, it gives no warning if there are none."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.nansum(values, axis) / (~np.isnan(values)).sum(axis)


def past_of(part: Part, cutoff: Int[np.ndarray, "series windows"], window: int | None) -> tuple[np.ndarray, np.ndarray]:
    """For each backtest window, return the last training value, which is the naive forecast, and the scale of MASE.

    The scale is the mean absolute change between consecutive training values. It is NaN if they never change.
    """
    x = dense(Ragged.of(part.values[:, : part.outputs], part.length))
    rows, lasts, scales = np.arange(x.shape[1]), [], []
    for stop in cutoff.T[..., None]:
        known = (rows <= stop) & (rows > stop - (window or len(rows))) & ~np.isnan(x).any(-1)
        lasts.append(x[np.arange(len(x)), np.where(known, rows, 0).max(1)])
        scales.append(mean_of_known(np.abs(np.diff(np.where(known[..., None], x, np.nan), axis=1)), 1))
    scale = np.stack(scales, 1)
    return np.stack(lasts, 1)[:, :, None], np.where(scale > 0, scale, np.nan)[:, :, None]


def _scores(
    part: Part, models: Mapping[str, Model], origins: Origins, levels: list[float], forecaster: Model | None
) -> Scores:
    """Backtest the models on one part of a frame, and score them and the naive forecast."""
    tried = try_models(part, models, origins, levels, forecaster)
    actual, (last, scale), each = tried.actual, past_of(part, tried.cutoff, origins.window), []
    seen = ~np.isnan(actual)
    forecasts: dict[str, Any] = tried.forecasts | {
        NAIVE: tried.forecasts.get(NAIVE, np.broadcast_to(last, actual.shape))
    }
    for name, forecast in forecasts.items():
        missing = np.isnan(forecast) & seen
        forecast = np.where(missing, last, forecast)
        ends = tried.ends.get(name, dict.fromkeys(levels, (np.nan, np.nan)))
        with np.errstate(over="ignore"):
            errors: np.ndarray = np.abs(actual - forecast) / scale
        counts = np.zeros((2, len(actual), len(levels)), int)
        for k, (lower, upper) in enumerate(ends.values()):
            counts[..., k] = np.sum(
                [(lower <= actual) & (actual <= upper), seen & ~np.isnan(np.asarray(lower))], (2, 3, 4)
            )
        mase, smape = mean_of_known(errors, 2), np.asarray(metrics.smape(actual, forecast, axis=2))
        means = (mean_of_known(own, axes) for own, axes in ((mase, (1, 2)), (smape, (1, 2)), (errors, (1, 3))))
        each.append(Scores(*means, missing.any((2, 3)).sum(1), *counts))  # type: ignore[call-arg]
    return jax.tree.map(lambda *own: np.stack(own, 1), *each)


def score_models(
    data: LongFrame, models: Mapping[str, Model], origins: Origins, levels: list[float], forecaster: Model | None
) -> Scores:
    """Backtest and score the models on every series of a frame. The series are not in the order of their ids."""
    if NAIVE in models and innermost(models[NAIVE]).name != NAIVE:
        raise ValueError(f"the name {NAIVE!r} is that of the baseline; give your model another")
    each = [_scores(part, models, origins, levels, forecaster) for part in data.parts]
    scores = jax.tree.map(lambda *own: np.concatenate(own), *each)
    if np.isnan(scores.smape).all():
        raise ValueError("no series has a window that can be fitted; use a shorter horizon or longer series")
    return scores


def _p_values(mase: Float[np.ndarray, "series models"], best: int) -> Float[np.ndarray, " models"]:
    """Test each model against the best with Wilcoxon's signed-rank test, and apply Holm's correction.

    The best model's own p-value is NaN, and so are all if there are too few series for any result to be significant.
    """
    from scipy.stats import wilcoxon  # JAX depends on SciPy; scipy.stats is imported late since it is slow

    others = np.delete(np.arange(mase.shape[1]), best)
    gaps = [gap[np.abs(gap) > TIE] for gap in (mase[:, others] - mase[:, best, None]).T]
    found = np.array([wilcoxon(gap).pvalue if len(gap) else 1.0 for gap in gaps])
    found = np.where(2 / 2.0 ** min(len(mase), 64) < SIGNIFICANCE, found, np.nan)
    order, corrected = np.argsort(found), np.full(mase.shape[1], np.nan)
    corrected[others[order]] = np.maximum.accumulate(found[order] * np.arange(len(found), 0, -1)).clip(max=1)
    return corrected


def _median(values: Float[np.ndarray, "series models"]) -> Float[np.ndarray, " models"]:
    return np.median(values, 0) if len(values) else np.full(values.shape[1], np.nan)


def as_table(scores: Scores, names: list[str], levels: list[float]) -> dict[str, np.ndarray]:
    """Summarise the scores as the columns of a table with one row for each model, sorted by rising mean MASE."""
    mase, smape = (own[~np.isnan(own).any(1)] for own in (scores.mase, scores.smape))
    order = np.lexsort((mean_of_known(smape, 0), np.nan_to_num(mean_of_known(mase, 0), nan=np.inf)))
    wins: Bool[np.ndarray, "series models"] = mase <= mase.min(1, keepdims=True) + TIE
    columns = {
        "model": np.array(list(dict.fromkeys([*names, NAIVE]))),
        "mase": mean_of_known(mase, 0),
        "smape": mean_of_known(smape, 0),
        "mase_median": _median(mase),
        "smape_median": _median(smape),
        "won": mean_of_known(wins / wins.sum(1, keepdims=True), 0),
        "failures": scores.failures.sum(0),
    }
    with np.errstate(invalid="ignore"):
        coverage = 100 * scores.covered.sum(0) / scores.judged.sum(0)
        columns |= {f"coverage-{level:g}": own for level, own in zip(levels, coverage.T, strict=True)}
        columns["p_value"] = _p_values(mase, int(order[0]))
    columns["differs"] = columns["p_value"] < SIGNIFICANCE
    return {name: values[order] for name, values in columns.items()}
