"""The reader's messages, which go through the `jaxgrey` logger, and the sizes past which it refuses a file."""

import contextlib
import contextvars
import logging
from collections.abc import Iterator, Sequence

log = logging.getLogger("jaxgrey")

LISTED = 5
MAX_UNPACKED_BYTES, MAX_CELLS, MAX_COLUMNS = 2**30, 10**8, 200_000
MAX_CELL_LENGTH = 2**17  # characters

_held: contextvars.ContextVar[list[logging.LogRecord] | None] = contextvars.ContextVar("held", default=None)


def _passes(record: logging.LogRecord) -> bool:
    if (held := _held.get()) is not None:
        held.append(record)
    return held is None


log.addFilter(_passes)


@contextlib.contextmanager
def held_back() -> Iterator[list[logging.LogRecord]]:
    """Collect the messages that are logged inside the block, so that those of a failed attempt can be dropped."""
    records: list[logging.LogRecord] = []
    token = _held.set(records)
    try:
        yield records
    finally:
        _held.reset(token)


def some(items: Sequence[object]) -> str:
    """List the first few items for a message, and count the rest."""
    return ", ".join(map(repr, items[:LISTED])) + (f" and {len(items) - LISTED:,} more" if len(items) > LISTED else "")


def named_lines(lines: Sequence[int]) -> str:
    """Name some lines in a message, as "line 3" or "lines 3, 4"."""
    return f"line{'s' * (len(lines) > 1)} {some(lines)}"


def within(size: int, limit: int, what: str, where: str = "the file") -> None:
    """Refuse a size that is over its limit."""
    if size > limit:
        raise ValueError(f"{where} has more than {limit:,} {what}, which is the most that is read")
