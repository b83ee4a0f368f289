"""Asks a question of every series of a panel, and hands the answers back as the kind of array that came in."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxgrey._data.panel import Panel
from jaxgrey._data.types import Values, is_traced
from jaxgrey._model.hyperparameters import leaf_ranks, parts
from jaxgrey._model.protocol import MAX_HORIZON, Model
from jaxgrey._questions.forecast import StepsNeeded
from jaxgrey._questions.question import Outcome, Question, answer
from jaxgrey._runtime.panels import Arguments, over_panel

TRACED_REACH = 64  # steps, where the times are not known until run time

_LEAF = jax.tree.structure(0)


@dataclasses.dataclass(frozen=True)
class _Answering:
    """Puts a question together from its outline and from its models and arrays, and answers it."""

    outline: Any

    def __call__(self, items: Sequence[Any], rows: Panel) -> tuple[tuple[PyTree, Array], Array | None]:
        values, reason, by_row = answer(self.outline.unflatten(items), rows)
        return (values, reason), by_row


def _as_floats(leaf: Any) -> Any:
    leaf = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
    return leaf.astype(float) if leaf.dtype.kind in "iub" else leaf


def ask(question: Question, panel: Panel, ranks: Sequence[int] | None = None) -> Outcome:
    """The answer for every series. `ranks` are those of the model's leaves, if they are not its `leaf_ranks`."""
    # A model is left whole here, since its leaves are kept from an earlier call.
    items, outline = jax.tree.flatten(question, is_leaf=lambda part: isinstance(part, Model))
    structures, leaves, costly = [], [], question.costly
    axes: list[int | None] = []
    for item in items:
        if not isinstance(item, Model):
            structures.append(_LEAF)
            leaves.append(item)
            axes.append(None)
            continue
        own, structure, slots = parts(item)
        numbers = {slot.leaf for slot in slots}  # other whole numbers inside a model stay as they are
        structures.append(structure)
        leaves += [_as_floats(leaf) if i in numbers else leaf for i, leaf in enumerate(own)]
        axes += leaf_ranks(item) if ranks is None else ranks
        costly |= item.traits.costly
        if panel.future_t is not None and panel.reach is None:
            panel = reaching(item, panel, StepsNeeded(), panel.future_t.shape[-2])
    arguments = Arguments(jax.tree_util.treedef_tuple(structures), leaves, axes)
    (values, reason), by_row = over_panel(_Answering(outline), arguments, panel, costly, question.label)
    return Outcome(values, reason, by_row)


def reaching(model: Model, panel: Panel, question: Question, horizon: int) -> Panel:
    """The panel with its `reach`, from a question that gives the steps that a series needs."""
    if not model.traits.stepped:
        return panel
    steps = ask(question, panel.replace(exog=None, future_exog=None)).values
    if is_traced(steps):
        return panel.replace(reach=max(TRACED_REACH, panel.x.shape[-2] + horizon))
    most = int(np.max(np.nan_to_num(np.asarray(steps)), initial=0).clip(0, MAX_HORIZON))
    return panel.replace(reach=most and 1 << (most - 1).bit_length())  # so that few are compiled


def deliver(tree: PyTree, panel: Panel) -> PyTree:
    """Results as the kind of array that came in."""
    if panel.device is None and isinstance(tree, np.ndarray):
        return tree if tree.ndim else tree[()]
    if panel.device is None:
        return jax.tree.map(lambda a: a[()] if isinstance(a, np.ndarray) and not a.ndim else a, tree)
    device = None if panel.device == "any" else panel.device
    return jax.tree.map(lambda a: a if isinstance(a, jax.Array) else jax.device_put(a, device), tree)


def as_data(values: Values, model: Model, panel: Panel) -> Values:
    """Rows of values, as the kind and layout of array that x was."""
    return deliver(values[..., 0] if model.outputs is None else values, panel)
