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
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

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


@many
@given(table=tables(), row=st.integers(0, 40), column=st.integers(0, 9), inserted=st.booleans())
def test_no_number_is_left_out_without_a_message(table, row, column, inserted, read, caplog):
    rows, row = table[0], row % len(table[0])
    if inserted:
        rows.insert(row, [])
    rows[row] = [*rows[row], *[""] * 10]
    rows[row][column] = "987654"
    caplog.clear()
    with contextlib.suppress(ValueError), caplog.at_level(logging.WARNING):
        frame = read(saved(rows, ";"))
        in_frame = frame.map(lambda cell: "987654" in str(cell)).any(axis=None)
        assert in_frame or re.search("left out|totals", caplog.text) or "Region" in rows[row] or "Period" in rows[row]


SEEDS = [path.read_bytes() for path in sorted(DATA.glob("offic*/*sv"))]
PIECES = st.sampled_from(
    [b'"', b"\n", b",", b";", b"\t", b"2020", b"Q1", b"Total", b"1e999", b"\xff", b" ", b"Jan", b""]
)


@many
@given(
    content=st.sampled_from(SEEDS),
    edits=st.lists(st.tuples(st.integers(0, 600), st.integers(0, 40), PIECES), max_size=5),
)
def test_damage_gives_a_frame_or_a_value_error(content, edits, read):
    for start, length, piece in edits:
        content = content[:start] + piece + content[start + length :]
    with contextlib.suppress(ValueError):
        assert list(read(content).columns) == ["unique_id", "ds", "y"]
