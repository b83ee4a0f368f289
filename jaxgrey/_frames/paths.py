"""Joint sample paths of a frame's series, made a block at a time, and the totals and chances that come from them.

At each step a series' paths have the quantiles of its interval. Normal scores tie the steps together as the sources of
its errors do. They tie the series together as their past errors did: each path weighs those errors with random numbers
that all the series share. Every path ends at the same time, so a series that ended later starts at a later column.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import narwhals.stable.v2 as nw
import numpy as np
from jaxtyping import Float

from jaxgrey._data.panel import Outcome, Panel
from jaxgrey._frames.columns import numbers
from jaxgrey._frames.long_frame import LongFrame, VerbResult
from jaxgrey._frames.part import Part, series_name, which_series
from jaxgrey._frames.verbs import Asked, Ends, with_future, with_limits
from jaxgrey._model.options import number
from jaxgrey._model.protocol import Model
from jaxgrey._model.report import report, warn, warn_without_freedom
from jaxgrey._model.sources import Source
from jaxgrey._model.status import failed
from jaxgrey._model.uncertainty import spread_and_sources
from jaxgrey._numerics.guards import divide_in
from jaxgrey._verbs.ahead import predict
from jaxgrey._verbs.conformal import past_errors

ORIGINS, REACH = 8, 3  # of each series' past forecasts, and the steps of each
MOST_FACTORS = 48  # pairs of an origin and a step. If the series end at many times, those of the most series are used
ASSUMED = 0.12  # the correlation of series with no past errors, as on real panels. It fades as they have more
SCORES = np.linspace(-4, 4, 65)  # the quantiles between these normal scores are interpolated
BLOCK_VALUES = 2**16


def _outline_of(model: Model, rows: Panel, source: Source, horizon: int) -> Outcome:
    """One series' forecast, its spread, its errors' covariance, and its past errors with the rows of their origins."""
    values, reason, estimate, (series, *_), future = predict(model, rows, source, horizon)
    spread, find = spread_and_sources(model, estimate, series, future, source.given, source.chosen)
    (noise,), sensitivity, wander, steps, shift = find()
    slopes = sensitivity.reshape(horizon, -1)
    covariance = noise[0] * (slopes @ slopes.T + jnp.eye(horizon, dtype=values.dtype)) + shift * shift.T
    covariance += wander[0] * jnp.minimum(steps, steps.T)
    stops = series.count - jnp.arange(1, ORIGINS + 1, dtype=jnp.int32)
    errors = jax.lax.map(lambda stop: past_errors(model, series, stop, REACH)[:, 0], stops)
    return Outcome((values, spread, covariance, errors, series.position[jnp.maximum(stops - 1, 0)]), reason)


class Joint:
    """The futures of a frame's series up to one time, which is `until`, or `horizon` steps after the frame's last.

    Attributes:
        counts: the number of steps of each series, in the order of the ids.
        own: which of the columns are each series' steps.
        steps: their step numbers. The columns before them count on backwards.
    """

    def __init__(self, data: LongFrame, asked: Asked, paths: int, seed: Any):
        if len(data.layout.outputs) > 1:
            raise ValueError("joint paths take one target; for a model with several outputs, use jg.sample")
        self.data, self.asked, self.paths, self.seed = data, asked._replace(levels=[80]), paths, seed
        order = np.argsort(np.concatenate([part.members for part in data.parts]))
        last, each = np.concatenate([part.last_steps() for part in data.parts])[order], np.arange(len(order))
        latest = data.instants(each, last).argmax(keepdims=True)
        end = (
            data.instants(latest, last[latest] + asked.horizon)[0] if asked.horizon else data.clock.end_of(asked.until)
        )
        self.counts = np.concatenate([data.steps_until(part, end) for part in data.parts])[order]
        ahead = self.counts[:, None] + 1 + np.arange(-self.counts.max(initial=1), 0)
        self.own, self.steps = ahead > 0, last[:, None] + ahead

    def _outline(self, part: Part, name: str, model: Model) -> tuple[Any, ...]:
        """What `_outline_of` gives for a part, with the origins as instants."""
        fit, size = part.fit(name, model), len(part.length)
        panel, steps = with_future(part, model, fit._panel, self.counts[part.members], self.asked)
        (values, spread, *rest, rows), reason, _ = fit._map(_outline_of, panel, horizon=steps.shape[1])
        report(np.where(fit._usable, reason, 0), part.names)
        warn_without_freedom("paths", spread.freedom, ~failed(reason), part.names)
        if failed(reason).any():
            warn(f"{name} has no forecast for {which_series(part, failed(reason))}, so all that needs one is NaN")
        series = np.repeat(np.arange(size), ORIGINS)
        origins = self.data.instants(part.members[series], part.position(series, rows.ravel()))
        return values, spread, *rest, origins.reshape(size, -1)

    def blocks(self, name: str, model: Model, drawn: bool = True) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield some series at a time, with their forecasts and, if they are `drawn`, their paths along a last axis.

        Both are zero in the columns before a series' own. Every call gives the same numbers.
        """
        from scipy.special import ndtr, stdtrit  # JAX depends on SciPy, which is slow to import

        outlines = [self._outline(part, name, model) for part in self.data.parts]
        moments, seen = np.unique(np.concatenate([own[4].ravel() for own in outlines]), return_counts=True)
        moments = moments[np.argsort(seen, kind="stable")[-MOST_FACTORS // REACH :]]
        rng, horizon, paths = np.random.default_rng(self.seed), self.own.shape[1], self.paths * drawn
        common = rng.standard_normal((len(moments) * REACH + 1, horizon * paths), np.float32)
        size = max(BLOCK_VALUES // (horizon * max(paths, len(SCORES))), 1)
        for part, (values, spread, covariance, errors, origins) in zip(self.data.parts, outlines, strict=True):
            own, (kinds, kind) = self.own[part.members], np.unique(spread.freedom, return_inverse=True)
            quantiles = stdtrit(kinds[:, None], ndtr(SCORES[len(SCORES) // 2 + 1 :]))
            step = (np.cumsum(own, 1) - 1).clip(0)
            for rows in np.split(np.arange(len(own)), np.arange(size, len(own), size)):
                kept, picked, at = own[rows], (np.arange(len(rows))[:, None], step[rows]), quantiles[kind[rows]].T
                ends = jax.tree.map(lambda a, rows=rows: a[rows], spread)
                with np.errstate(over="ignore", invalid="ignore"):
                    lower, upper = (ends.limit(values[rows], sign, at[..., None, None]) for sign in (-1, 1))
                table = np.concatenate([lower[::-1], values[None, rows], upper])[..., 0].transpose(1, 2, 0)
                table = np.where(kept[..., None], table[picked], 0)
                shared = _loadings(errors[rows], origins[rows, :, None] == moments)
                alone = np.sqrt(1 - np.sum(shared**2, 1, keepdims=True))
                scores = shared @ common + alone * rng.standard_normal((len(rows), horizon * paths), np.float32)
                scores = _mixing(covariance[rows], step[rows], kept) @ scores.reshape(len(rows), horizon, paths)
                yield part.members[rows], table[..., len(SCORES) // 2], _interpolated(table, scores)


def _loadings(errors: Float[np.ndarray, "series origins reach"], at: np.ndarray) -> Float[np.ndarray, "series k"]:
    """Each series' past errors by time and step, and one factor for all, scaled to be its share of each.

    The rest is left to its own draws, which weigh as much as one more origin.
    """
    known = np.isfinite(errors)
    shared = (at.swapaxes(1, 2) @ np.where(known, errors / np.sqrt(1 + np.arange(REACH)), 0)).reshape(len(errors), -1)
    count = np.sum(known[..., 0] & at.any(2), 1, keepdims=True)
    assumed = ASSUMED * (1 - count / ORIGINS) ** 2
    shared *= np.sqrt(divide_in(np, (1 - assumed) * count / (count + 1), np.sum(shared**2, 1, keepdims=True)))
    return np.c_[shared, np.sqrt(assumed)].astype("f4")


def _mixing(covariance: np.ndarray, step: np.ndarray, own: np.ndarray) -> Float[np.ndarray, "series horizon horizon"]:
    """The matrices that turn independent normal scores into those of a series' steps."""
    covariance = np.nan_to_num(covariance)[np.arange(len(step))[:, None, None], step[..., None], step[:, None]]
    scale, eye = divide_in(np, own, np.sqrt(np.einsum("ijj->ij", covariance))), np.eye(step.shape[1])
    return np.linalg.cholesky(np.where(eye, 1 + 1e-9, covariance * scale[..., None] * scale[:, None])).astype("f4")


def _interpolated(table: Float[np.ndarray, "series horizon scores"], scores: np.ndarray) -> np.ndarray:
    place = (scores.clip(-3.999, 3.999) + 4) * ((len(SCORES) - 1) / 8)
    whole = np.floor(place)
    index = whole.astype(np.intp) + len(SCORES) * np.arange(table[..., 0].size).reshape(*table.shape[:2], 1)
    with np.errstate(invalid="ignore"):
        return table.take(index) + np.diff(table, append=0).take(index) * (place - whole)


def sample_frame(joint: Joint, models: Mapping[str, Model]) -> Any:
    """A frame with a row for each series, path and time."""
    shape, columns = (len(joint.own), joint.paths, joint.own.shape[1]), dict[str, np.ndarray]()
    series, path, step = rows = np.nonzero(np.broadcast_to(joint.own[:, None], shape))
    for name, model in models.items():
        found = np.empty(shape)
        for members, _, paths in joint.blocks(name, model):
            found[members] = paths.swapaxes(1, 2)
        columns |= with_limits(joint.data.layout, name, found, {}, rows)
    front = [*joint.data.ids.columns(series), nw.Series.from_numpy("path", path, backend=joint.data.clock.backend)]
    return joint.data.frame(VerbResult(series, {joint.data.layout.time: joint.steps[series, step]}, columns), front)


def total_frame(joint: Joint, models: Mapping[str, Model], by: Any, levels: list[float], cumulative: bool) -> Any:
    """A frame of each group's sum at the times that all its members forecast, with its intervals."""
    data, columns, groups = joint.data, dict[str, np.ndarray](), joint.data.ids.grouped(by)
    group, first, own = groups.of_rows, np.unique(groups.of_rows, return_index=True)[1], joint.own[: len(groups)] | True
    np.logical_and.at(own, group, joint.own)
    series, step = np.nonzero(own[group])
    times = [data.instants(one, joint.steps[one, step]) for one in (series, first[group[series]])]
    if (apart := np.abs(times[0] - times[1]) > 1e-6).any():
        odd = (series_name(name) for name in data.ids.values(np.r_[series[apart][0], first[group[series[apart][0]]]]))
        raise ValueError(f"{' and '.join(odd)} have different times, so they cannot be added. Sum them apart, with by=")
    for name, model in models.items():
        forecast, paths = np.zeros(own.shape), np.zeros((*own.shape, joint.paths * bool(levels)))
        for members, parts, drawn in joint.blocks(name, model, bool(levels)):
            for k, part, one in zip(group[members], parts, drawn, strict=True):
                forecast[k] += part
                paths[k] += one
        forecast[~own], paths[~own] = 0, 0
        forecast, paths = (sums.cumsum(1) if cumulative else sums for sums in (forecast, paths))
        found = {level: np.percentile(paths, [50 - level / 2, 50 + level / 2], 2) for level in levels}
        ends: Ends = {
            level: (np.minimum(low, forecast), np.maximum(high, forecast)) for level, (low, high) in found.items()
        }
        columns |= with_limits(data.layout, name, forecast, ends, own)
    k, step = np.nonzero(own)
    return data.frame(VerbResult(first[k], {data.layout.time: joint.steps[first[k], step]}, columns), groups.columns(k))


def _targets(data: LongFrame, given: Any) -> Float[np.ndarray, " series"]:
    """The target of each series, from one number, or from a frame of ids and targets."""
    frame, targets = nw.from_native(given, pass_through=True, eager_only=True), np.full(len(data.ids), np.nan)
    if not isinstance(frame, nw.DataFrame):
        return np.full(len(data.ids), number("a target that is no frame", given))
    rows, series = data.ids.matches(frame)
    if len(others := [name for name in frame.columns if name not in data.layout.ids]) != 1:
        raise ValueError(f"a frame of targets must have id columns and one other; got {frame.columns}")
    targets[series] = numbers(frame, others)[rows, 0]
    if (odd := (np.bincount(series, minlength=len(targets)) != 1) | np.isnan(targets)).any():
        raise ValueError(f"{series_name(data.ids.values(odd.argmax(keepdims=True))[0])} must have exactly one target")
    return targets


def chance_frame(joint: Joint, models: Mapping[str, Model], target: Any, sign: int) -> Any:
    """A frame of the share of each series' paths that have reached a target by each time, from below if `sign` is 1."""
    targets, columns, rows = _targets(joint.data, target), dict[str, np.ndarray](), np.nonzero(joint.own)
    for name, model in models.items():
        found = np.empty(joint.own.shape)
        for members, _, paths in joint.blocks(name, model):
            reached = (sign * (paths - targets[members, None, None]) >= 0) & joint.own[members, :, None]
            found[members] = np.where(np.isnan(paths).any(2), np.nan, np.logical_or.accumulate(reached, 1).mean(2))
        columns |= with_limits(joint.data.layout, name, found, {}, rows)
    return joint.data.frame(VerbResult(rows[0], {joint.data.layout.time: joint.steps[rows]}, columns))
