"""What a question is, and how its answer is guarded against a series that fails."""

import abc
from typing import Any, ClassVar, NamedTuple

from jaxtyping import Array, Int8, PyTree

from jaxgrey._data.panel import Panel
from jaxgrey._data.record import Record
from jaxgrey._model.status import failed
from jaxgrey._numerics.guards import isolate, nan_where, once


class Outcome(NamedTuple):
    """The answer to a question, for one series or, with the batch's axes in front, for all of them.

    Attributes:
        values: any tree of arrays. Its floats are turned to NaN where the series failed.
        reason: a `Reason`.
        by_row: an optional array with one row for each row of x.
    """

    values: PyTree
    reason: Int8[Array, "..."]
    by_row: Any = None


class Question(Record):
    """Something to compute for each series. Its fields are its inputs.

    A static field is an option, and each new value compiles anew. A field that holds a model is passed at run time,
    with any hyperparameters that differ by series. Any other array has the batch's axes in front.
    """

    label: ClassVar[str | None] = None  # names the progress bar of a long run
    costly: ClassVar[bool] = False  # a series takes far longer than one regression, whatever the model

    @abc.abstractmethod
    def __call__(self, rows: Panel) -> Outcome:
        """The answer, given the panel of one series."""


def answer(question: Question, rows: Panel) -> Outcome:
    """A question's answer, with NaN for its floats and zero for its derivatives if the series failed."""
    outcome = isolate(lambda question, rows: question(rows), lambda result: failed(result.reason), question, rows)
    outcome = outcome._replace(reason=once(outcome.reason))
    return nan_where(failed(outcome.reason), outcome)
