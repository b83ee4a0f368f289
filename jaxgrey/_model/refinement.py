"""The result of a refinement, and the mark that keeps chosen values out of a backtest of the same data."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from jaxgrey._data.panel import Track, end_to_end
from jaxgrey._data.types import Values, is_traced


class Refinement(eqx.Module):
    """What `refine` or `Refined` found for each series. Losses are NaN for a series that could not be fitted.

    Attributes:
        values: the chosen hyperparameters, by name. An entry is a tuple if the model has several of that name.
        loss: the loss at those values, with the shape of the batch.
        initial_loss: the loss of the model as it was given.
        converged: whether the search that found the best values converged within its limit on steps.

    Examples:
        >>> x = [10, 12, 13, 15, 16, 18, 21, 23]
        >>> found = jg.refine(jg.Grey(), x, "background").refinement
        >>> list(found.values), bool(found.loss <= found.initial_loss)
        (['background'], True)
    """

    values: dict[str, Float[Values, "*batch_and_own"] | tuple[Float[Values, "..."], ...]]
    loss: Float[Values, "*batch"]
    initial_loss: Float[Values, "*batch"]
    converged: Bool[Values, "*batch"]


class Chosen(np.ndarray):
    """The value of a hyperparameter that was chosen on data. Copies, pickles and files keep the mark.

    Attributes:
        seen: the `sightings` of the panel that `tune` learnt it on, or `None` if `refine` chose it.
    """

    seen: np.ndarray | None

    def __new__(cls, values: Any, seen: np.ndarray | None = None) -> "Chosen":
        marked = np.array(values).view(cls)
        marked.seen = seen
        return marked

    def __array_finalize__(self, source: Any) -> None:
        self.seen = getattr(source, "seen", None)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Chosen, (np.asarray(self), self.seen)


def sightings(x: Track) -> Int[np.ndarray, "2 series"]:
    """For each series, a checksum of its first five observations, to know it again by, and how many it has."""
    x = end_to_end(x, np)
    rows = np.flatnonzero(~np.isnan(x.values).any(1))
    first, stop = np.searchsorted(rows, [np.ravel(x.start), np.ravel(x.start + x.length)])
    known = stop - first >= 5
    opening = x.values[rows[first[known, None] + np.arange(5)], 0].astype(np.float32).view(np.int32)
    return np.stack([opening @ 1_000_003 ** np.arange(5), (stop - first)[known]])


def refuse_chosen(models: PyTree, work: str) -> None:
    """Refuse values that `refine` chose, and a pool that has been learnt, for some `work` that holds data out."""
    parts = jax.tree.leaves(models, lambda part: hasattr(part, "_has_pool") and part._has_pool)
    if any(hasattr(part, "_has_pool") for part in parts):
        raise ValueError(f"{work} cannot take a pool that has been learnt, which may have seen what it holds out")
    if any(isinstance(leaf, Chosen) and leaf.seen is None for leaf in jax.tree.leaves(models)):
        raise ValueError(
            f"{work} cannot take hyperparameters that refine chose, since they have seen the values that it holds out. "
            "Use jg.Refined(model, over), which chooses them again from each origin"
        )


def refuse_seen(models: PyTree, x: Track, held_out: int) -> None:
    """Refuse values that `tune` learnt on most of these series, unless it was before their last rows."""
    for seen in [getattr(leaf, "seen", None) for leaf in jax.tree.leaves(models) if not is_traced(x)]:
        if seen is None:
            continue
        lengths, found = dict(seen.T.tolist()), sightings(x).T.tolist()
        if 2 * sum(lengths.get(series, 0) > max(length - held_out, 0) for series, length in found) > min(
            len(lengths), len(found)
        ):
            raise ValueError(
                f"tune learnt this model on values that the backtest holds out. Tune it without the last {held_out} "
                "rows of each series, or on other series"
            )
