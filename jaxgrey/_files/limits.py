"""The sizes past which a file is refused."""

MAX_UNPACKED_BYTES = 2**30
MAX_CELLS = 10**8
MAX_COLUMNS = 200_000
MAX_CELL_LENGTH = 2**17  # characters


def within(size: int, limit: int, what: str, where: str = "the file") -> None:
    """Refuse a size that is over its limit."""
    if size > limit:
        raise ValueError(f"{where} has more than {limit:,} {what}, which is the most that is read")
