"""Makes a `Study`, with the columns of its table, from one model's tally."""

from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxgrey._model.report import warn
from jaxgrey._simulation.replication import Scores, Setup, unpacked
from jaxgrey._simulation.study import Kept, Moments, Study
from jaxgrey._simulation.tally import Tally


def _entries(params: PyTree, steps: Any) -> dict[str, float]:
    """Each number of some parameters and some steps ahead, by the name of its estimand."""
    named = [
        (jax.tree_util.keystr(path, simple=True, separator="."), a) for path, a in jax.tree.leaves_with_path(params)
    ]
    named += [(f"step {k}", a if len(a) > 1 else a[0]) for k, a in enumerate(steps, 1)]
    return {name + str(list(at) or "").replace(" ", ""): one for name, a in named for at, one in np.ndenumerate(a)}


def study_of(setup: Setup, k: int, tally: Tally, layout: Scores, first: Kept | None, case: tuple[Any, ...]) -> Study:
    """The study of model k, with a warning if any replications failed. `case` holds its labels in the table."""
    count, used = int(setup.replications), float(tally.count) or np.nan
    mean = unpacked(layout, tally.mean if tally.count else tally.mean * np.nan)
    std = unpacked(layout, np.sqrt(tally.squares / (used - 1 or np.nan)))
    if failures := count - int(tally.count):
        name = setup.models[k].name
        warn(f"{failures:,} of {count:,} replications of {name} failed, and are left out of its statistics")
    scatter = _entries(std.params, std.errors[1])

    def column(entries: Any) -> np.ndarray:
        found = _entries(*entries)
        return np.array([found.get(name, np.nan) for name in scatter])

    truth = column((setup.truths[k], setup.ahead) if setup.drawing is None else (None, ()))
    bias, errors, rmse = column(mean.errors), column(std.errors), np.sqrt(column(mean.squares))
    covered, sd = column(mean.covered or (None, ())), np.where(np.isnan(errors), list(scatter.values()), errors)
    spreads = [
        errors,
        column(std.squares) / np.where(rmse > 0, 2 * rmse, 1),
        100 * np.sqrt(abs(covered * (1 - covered))),
    ]
    columns = np.array([truth, bias, sd, rmse, 100 * covered, *np.divide(spreads, used**0.5)])
    statistic = None if mean.statistic is None else Moments(mean.statistic, std.statistic)
    scores = mean.mape_in, mean.mape_out, count, failures, tally, mean.ape_by_step, statistic
    return Study(mean.params, std.params, mean.errors[0], *scores, first, columns, (*case, tuple(scatter)))
