"""Writes the text of `Fit.summary`."""

from typing import Any

import jax
import numpy as np

from jaxgrey._model.protocol import Model
from jaxgrey._model.report import name_series
from jaxgrey._model.status import Reason, failed
from jaxgrey._verbs.diagnostics import GRADE_MAPE, Diagnostics, doubts

GRADES = ("good", "qualified", "barely qualified", "unqualified")
SHOWN_SERIES = 3
LEVEL_RATIO = "the level-ratio test fails: the data changes too fast, or too unevenly, for GM(1,1); try jg.Shifted"


def _doubts(checks: Diagnostics, ok: np.ndarray) -> dict[str, np.ndarray]:
    """Map the text of each reason to distrust a fit to a mask of the fitted series to which it applies."""
    return {text: ok & np.reshape(on, (*ok.shape, -1)).any(-1) for (_, text), on in doubts(vars(checks)).items()}


def _figures(values: Any, form: str) -> str:
    return " / ".join(format(value, form) for value in np.atleast_1d(values))


def _one(model: Model, params: Any, settings: dict[str, Any], reason: Reason, checks: Diagnostics) -> list[str]:
    """The lines of the summary of one series."""
    status = f"status: {reason.status.name}" + (f" ({reason.text})" if reason else "")
    if failed(reason):
        return [status]
    grades = " / ".join(f"{grade} ({GRADES[grade - 1]})" for grade in np.atleast_1d(checks.grade))
    errors = f"C {_figures(checks.C, '.3f')}, P {_figures(checks.P, '.2f')}"
    # Near a change of sign any error is a large percentage. The grade ignores such a MAPE, so it is not shown.
    if np.all(checks.grade > np.searchsorted(GRADE_MAPE, np.nan_to_num(checks.mape))):
        errors = f"MAPE {_figures(checks.mape, '.2f')}%" + ("" if model.traits.step_by_step else f", {errors}")
    warnings = [f"Do not trust this fit. {text}." for text, on in _doubts(checks, np.array(True)).items() if on]
    ratio = [] if np.all(checks.level_ratio_ok) or not model.traits.exponential else [LEVEL_RATIO]
    options = ["with " + ", ".join(f"{name} {value:.6g}" for name, value in settings.items())] * bool(settings)
    return [*model.equation(params), *options, f"{errors}, grade {grades}", *ratio, status, *warnings]


def summarise(model: Model, params: Any, settings: dict[str, Any], reason: Any, checks: Diagnostics) -> str:
    """The equations, errors, statuses and doubts of one series, or of a batch with its first few series."""
    params, reason, checks = jax.tree.map(np.asarray, (params, reason, checks))
    if not reason.ndim:
        return "\n".join([model.name, *_one(model, params, settings, Reason(int(reason)), checks)])
    lines, ok = [f"{model.name}, {reason.size:,} series"], ~failed(reason)
    for code, count in zip(*np.unique(reason, return_counts=True), strict=True):
        lines.append(f"{Reason(code).status.name}: {count:,}" + (f" ({Reason(code).text})" if code else ""))
    if (errors := checks.mape[np.isfinite(checks.mape)]).size:
        lines.append(f"MAPE: median {np.median(errors):.2f}%, worst {errors.max():.2f}%")
    if (
        reason.size
        and model.traits.exponential
        and (steep := ok & ~checks.level_ratio_ok.reshape(*ok.shape, -1).all(-1)).any()
    ):
        lines.append(f"In {steep.sum():,} series ({name_series(steep)}) {LEVEL_RATIO}.")
    for text, found in _doubts(checks, ok).items() if reason.size else ():
        if found.any():
            lines.append(f"Do not trust {found.sum():,} series ({name_series(found)}). {text}.")
    for i in range(min(reason.size, SHOWN_SERIES)):
        index = np.unravel_index(i, reason.shape)
        own = jax.tree.map(lambda a, index=index: a[index], (params, settings, checks))
        lines.append(f"series {', '.join(map(str, index))}:")
        lines += [f"  {line}" for line in _one(model, own[0], own[1], Reason(reason[index]), own[2])]
    return "\n".join(lines)
