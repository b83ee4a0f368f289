"""Random panels in random layouts are read back, and random damage gives a frame or a `ValueError`."""

import contextlib
import csv
import io
import logging
import re

import numpy as np
import pandas as pd
import pytest
from common import DATA
from hypothesis import HealthCheck, given, settings, strategies as st

many = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])

TIMES = {
    "years": ("YS", "%Y"),
    "months": ("MS", "%Y-%m"),
    "coded months": ("MS", "%YM%m"),
    "named months": ("MS", "%b %Y"),
    "days": ("D", "%Y-%m-%d"),
    "days first": ("7D", "%d.%m.%Y"),
}
NUMBERS = {
    "plain": str,
    "comma": lambda v: f"{v:.2f}".replace(".", ","),
    "grouped": lambda v: f"{v:,.2f}",
    "german": lambda v: f"{v:,.2f}".translate(str.maketrans(",.", ".,")),
    "flagged": lambda v: f"{v:.2f} p",
}
NAMES = ["North", "São Tomé", "a, b", 'pipe 5"', "供水", "x;y", "Plant 7"]


@st.composite
def tables(draw):
    """The rows of a file, and the values that they hold by name and date."""
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True))
    (freq, form), spell = draw(st.sampled_from(list(TIMES.values()))), NUMBERS[draw(st.sampled_from(list(NUMBERS)))]
    dates = pd.date_range("2001-01-01", periods=draw(st.integers(4, 8)), freq=freq)[:: draw(st.sampled_from([1, -1]))]
    rng, gap = np.random.default_rng(draw(st.integers(0, 99))), draw(st.sampled_from(["", "..", "NA", ":"]))
    values = np.round(rng.uniform(-50, 5000, (len(names), len(dates))), 2)
    values[0, 2] = np.nan
    cells, times = (
        [[gap if np.isnan(v) else spell(v) for v in row] for row in values.tolist()],
        list(dates.strftime(form)),
    )
    layout = draw(st.sampled_from(["long", "coded", "columns", "rows"]))
    if layout == "columns":
        rows = [["Period", *names], *map(list, zip(times, *cells, strict=True))]
    elif layout == "rows":
        rows = [["Region", *times], *([name, *row] for name, row in zip(names, cells, strict=True))]
    else:
        rows = [["Region", "Period", "Output", "Region code", "Unit", "Scale", "Mark"]]
        for i, j in rng.permutation(list(np.ndindex(values.shape))):
            rows.append([names[i], times[j], cells[i][j], 100 + i, "t", 3, rng.choice(["A", "E"])])
        rows = [row[: 3 if layout == "long" else None] for row in rows]
    rows = [["Table 3: output"], []] * draw(st.booleans()) + rows + [[], ["Source: a survey"]] * draw(st.booleans())
    return rows, {(name, date): values[i, j] for i, name in enumerate(names) for j, date in enumerate(dates)}


def attempt(read, content, refused):
    """The frame, or `None` if the file is refused. Which it was is added to a list."""
    frame = None
    with contextlib.suppress(ValueError):
        frame = read(content)
    refused.append(frame is None)
    return frame


def saved(rows, delimiter=",", quoting=csv.QUOTE_MINIMAL, ending="\n", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(rows)
    return text.getvalue().encode(encoding)


@many
@given(
    table=tables(),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_random_panel_is_read_back(table, delimiter, quoting, ending, encoding, read):
    frame = read(saved(table[0], delimiter, quoting, ending, encoding))
    dates = pd.to_datetime(frame["ds"].astype(str))
    assert dict(zip(zip(frame["unique_id"], dates, strict=True), frame["y"], strict=True)) == pytest.approx(
        table[1], nan_ok=True
    )


def test_no_number_is_left_out_without_a_message(read, caplog):
    refused = []

    @many
    @given(table=tables(), row=st.integers(0, 40), column=st.integers(0, 9), inserted=st.booleans())
    def check(table, row, column, inserted):
        rows, row = table[0], row % len(table[0])
        if inserted:
            rows.insert(row, [])
        rows[row] = [*rows[row], *[""] * 10]
        rows[row][column] = "987654"
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            frame = attempt(read, saved(rows, ";"), refused)
        if frame is not None and not frame.map(lambda cell: "987654" in str(cell)).any(axis=None):
            assert re.search("left out|totals", caplog.text) or "Region" in rows[row] or "Period" in rows[row]

    check()
    assert np.mean(refused) < 0.6  # a reader that refused everything would pass the rest


SEEDS = [path.read_bytes() for path in sorted(DATA.glob("offic*/*sv"))]
PIECES = st.sampled_from(
    [b'"', b"\n", b",", b";", b"\t", b"2020", b"Q1", b"Total", b"1e999", b"\xff", b" ", b"Jan", b""]
)


def test_damage_gives_a_frame_or_a_value_error(read):
    refused = []

    @many
    @given(st.sampled_from(SEEDS), st.lists(st.tuples(st.integers(0, 600), st.integers(0, 40), PIECES), max_size=5))
    def check(content, edits):
        for start, length, piece in edits:
            content = content[:start] + piece + content[start + length :]
        if (frame := attempt(read, content, refused)) is not None:
            assert list(frame.columns) == ["unique_id", "ds", "y"] and frame["y"].notna().any()

    check()
    assert 0.1 < np.mean(refused) < 0.8
