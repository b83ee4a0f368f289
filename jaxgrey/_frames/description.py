"""Builds the table of `describe`: a row for each series, with its status, its parameters and its diagnostics."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxgrey._equations.equation import Equation
from jaxgrey._equations.linear import Linear
from jaxgrey._frames.long_frame import Layout, LongFrame, VerbResult
from jaxgrey._frames.part import Part
from jaxgrey._frames.verbs import Asked
from jaxgrey._model.params import Params
from jaxgrey._model.protocol import Model
from jaxgrey._model.report import warn
from jaxgrey._model.status import Reason
from jaxgrey._verbs.interval import errors_of
from jaxgrey._verbs.result import Fit
from jaxgrey._wrappers.best import Best, Selection
from jaxgrey._wrappers.combination import Ensemble
from jaxgrey._wrappers.drivers import Driven
from jaxgrey._wrappers.seasonal import Seasons
from jaxgrey._wrappers.wrapper import innermost


def _leaves(tree: Any) -> dict[str, np.ndarray]:
    """Return the arrays of a pytree by name. The name of an array is its path, joined with underscores."""
    return {jax.tree_util.keystr(path, simple=True, separator="_"): a for path, a in jax.tree.leaves_with_path(tree)}


def _names(model: Model, leaf: str, index: tuple[int, ...], count: int, drivers: Sequence[str]) -> Iterator[str]:
    """Yield the column names of one entry of a parameter array.

    Most entries have one name. The coefficient of a driver has two: one with its index, such as `B_0`, and one with the
    driver's name, such as `B_price`.

    Args:
        model: the fitted model, without its wrappers.
        leaf: the name of the array.
        index: the position of the entry in the array of one series.
        count: the length of the array's last axis.
        drivers: the names of the frame's driver columns.
    """
    stem, field = "_".join([leaf, *map(str, index[:-1])]), leaf.split("_")[-1]
    terms = model.term_names(count) if isinstance(model, Equation) and field == "B" else None
    if terms:
        yield f"{stem}_{terms[index[0] % len(terms)][index[-1]]}"
    elif field == "effects":
        yield f"{stem}_{drivers[index[-1]]}"
    else:
        yield "_".join([leaf, *map(str, index)])
    if (
        field == "B"
        and isinstance(model, Linear)
        and (driver := re.match(r"U(\d+)(\[.*])?", model.labels(count)[index[-1]]))
    ):
        yield f"{stem}_{drivers[int(driver[1]) - 1]}{driver[2] or ''}"


def _standard_errors(fit: Fit) -> dict[str, np.ndarray]:
    """Return the standard errors of the equation's coefficients and of the drivers' effects, by parameter name.

    The weights of a combination and the choice of `Best` have no standard errors.
    """

    def wanted(params: Any) -> Any:
        if isinstance(params, Params | Driven):
            return params if isinstance(params, Params) else Driven(wanted(params.inner), params.effects)
        return jax.tree.map(lambda part: wanted(part) if is_group(part) else None, params, is_leaf=is_group)

    def is_group(part: object) -> bool:
        return isinstance(part, Params | Driven)

    if isinstance(innermost(fit._model), Ensemble) or not jax.tree.leaves(wanted(fit.params)):
        return {}
    try:
        return _leaves(wanted(fit._map(errors_of, joint=False).values[0]))
    except (NotImplementedError, TypeError, ValueError) as error:  # a caller's own model may have no derivative
        warn(f"{fit._model.name} gives no standard errors, so pass standard_errors=False: {error}")
        return {}


def _is_season(part: object) -> bool:
    return isinstance(part, Seasons)


def _described(fit: Fit, layout: Layout, season: float | None, counts: Any, errors: bool) -> dict[str, Any]:
    """Return the columns that describe one model's fit, each with a value for every series.

    `season` is that of the dates, for a model that takes one. Its columns are the same whatever that is.
    """
    words, model = np.empty((2, max(Reason) + 1), "U128"), innermost(fit._model)
    words[:, list(Reason)] = [[reason.status.name for reason in Reason], [reason.text for reason in Reason]]
    columns = {"status": words[0, fit.reason], "reason": words[1, fit.reason]}
    if isinstance(model, Best):
        selection = next(
            p for p in jax.tree.leaves(fit.params, lambda p: isinstance(p, Selection)) if isinstance(p, Selection)
        )
        columns["chosen"] = np.array([*model.labels, ""])[selection.chosen]
    params = fit.params
    if season is not None:
        columns["season"] = np.full(len(fit), season, float)
        params = jax.tree.map(lambda part: part.inner if _is_season(part) else part, params, is_leaf=_is_season)
    found = fit._diagnose(int(np.max(counts, initial=1)), steps=counts.clip(1) if np.ndim(counts) else None)
    checks, spreads = _leaves(found), _standard_errors(fit) if errors else {}
    for suffix, leaves in (("", _leaves(params) | fit._settings), ("", checks), ("_se", spreads)):
        for leaf, values in leaves.items():
            for index in np.ndindex(values.shape[1:]) if leaf != "level_ratio" else ():
                for label in _names(model, leaf, index, values.shape[-1], layout.drivers):
                    columns.setdefault(label + suffix, values[(slice(None), *index)])
    return columns


def describe_columns(
    part: Part, data: LongFrame, models: Mapping[str, Model], labelled: bool, asked: Asked, standard_errors: bool
) -> VerbResult:
    """Describe each model's fit of a part, with one row for each series and model.

    With `labelled`, the result has a column `model` that holds the models' names.
    """
    layout, seasons, counts = data.layout, dict.fromkeys(data.layout.dated, part.period), asked.counts(part, data)
    each = [_described(part.fit(k, one), layout, seasons.get(k), counts, standard_errors) for k, one in models.items()]
    size, columns = len(part.length), {"model": np.tile(list(models), len(part.length))} if labelled else {}
    for name, example in {name: values for own in each for name, values in own.items()}.items():
        # This fills the rows of the models that do not have this column.
        absent = np.full(size, "" if example.dtype.kind == "U" else np.nan)
        columns[name] = np.stack([own.get(name, absent) for own in each], 1).ravel()
    return VerbResult(np.repeat(np.arange(size), len(models)), {}, columns)
