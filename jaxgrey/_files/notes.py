"""What the reader tells the caller."""

import contextlib
import contextvars
import logging
from collections.abc import Iterator, Sequence

log = logging.getLogger("jaxgrey")

LISTED = 5

_held: contextvars.ContextVar[list[logging.LogRecord] | None] = contextvars.ContextVar("held", default=None)


def _passes(record: logging.LogRecord) -> bool:
    if (held := _held.get()) is not None:
        held.append(record)
    return held is None


log.addFilter(_passes)


@contextlib.contextmanager
def held_back() -> Iterator[list[logging.LogRecord]]:
    """Collect the messages of an attempt, in place of giving them."""
    records: list[logging.LogRecord] = []
    token = _held.set(records)
    try:
        yield records
    finally:
        _held.reset(token)


def some(items: Sequence[object]) -> str:
    """The first few of a list, for a message."""
    return ", ".join(map(repr, items[:LISTED])) + (f" and {len(items) - LISTED:,} more" if len(items) > LISTED else "")
