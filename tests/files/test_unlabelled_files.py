"""Files whose times are not spelt out, tables with totals, and faults of containers. All numbers are made up."""

import errno
import io
import json
import uuid
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from common import DATA
from hypothesis import HealthCheck, given, settings, strategies as st

import jaxgrey as jg
from jaxgrey._files import writer

EXPECTED = {
    f"{folder}/{name}": {"allowed": []} | (found if isinstance(found, dict) else {"series": found})
    for folder in ("unlabelled", "public", "downloads")
    for name, found in json.loads((DATA / folder / "expected.json").read_text(encoding="utf-8")).items()
}
EXPECTED["unlabelled/commented-header.txt"]["allowed"] = [[0.12] * 8]  # the column of uncertainties


def series(frame):
    return {name: rows["y"].dropna().tolist() for name, rows in frame.groupby("unique_id")}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_layout_gives_the_series_that_a_person_reads(name):
    expected = EXPECTED[name]
    if "refused" in expected:
        with pytest.raises(ValueError, match=expected["refused"]):
            jg.frames.read(DATA / name)
        return
    found = series(frame := jg.frames.read(DATA / name))
    assert sorted(own for own in found.values() if own not in expected["allowed"]) == sorted(expected["series"])
    if "ids" in expected:
        assert [found[own] for own in expected["ids"]] == expected["series"]
        frame = frame[frame["unique_id"].isin(expected["ids"])]
    if "span" in expected:
        times = frame.dropna()["ds"]
        span = [pd.Timestamp(end) if isinstance(end, str) else end for end in expected["span"]]
        assert [times.min(), times.max()] == span


def _layouts(values, word, start):
    """Each layout as rows of cells, with how many of the series it holds."""
    n, names, (first, *_) = values.shape[1], [f"{word}{chr(97 + i)}" for i in range(len(values))], values.tolist()
    months = [(start + k // 12, k % 12 + 1) for k in range(n)]
    labelled = [[name, *row] for name, row in zip(names, values.tolist(), strict=True)]
    yearly = [[f"{year}{month:02}", v] for (year, month), v in zip(months, first, strict=True)]
    for k in range(n // 12 * 12, 0, -12):
        yearly.insert(k, [f"{months[k - 1][0]}13", round(sum(first[k - 12 : k]), 2)])
    return {
        "counted months": (
            [["When", word], *([f"{y - start + 1}-{m:02}", v] for (y, m), v in zip(months, first, strict=True))],
            1,
        ),
        "mid year": ([[start + k + 0.5, *row] for k, row in enumerate(values.T.tolist())], len(values)),
        "even steps": (
            [["clock", *names], *([500 + 15 * k, *row] for k, row in enumerate(values.T.tolist()))],
            len(values),
        ),
        "thirteen months": ([["Stamp", word], *yearly], 1),
        "year beside": (
            [[word, "Calendar", "Day"], *([v, y, f"{y}-{m:02}-01"] for (y, m), v in zip(months, first, strict=True))],
            1,
        ),
        "weeks across": (
            [["Shop", *(f"Week {k + 1}" for k in range(n)), "SUM"], *([*row, 1] for row in labelled)],
            len(values),
        ),
        "numbered": ([[f"col_{k}" for k in range(n + 1)], *labelled], len(values)),
        "sections": ([["Item", *range(start, start + n)], ["Goods"], *labelled, ["Total", *first]], len(values)),
    }


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    layout=st.sampled_from(list(_layouts(np.ones((1, 14)), "", 2000))),
    shape=st.tuples(st.integers(2, 6), st.integers(14, 40)),
    word=st.sampled_from(["Output", "Größe", "plant"]),
    delimiter=st.sampled_from(",;\t|"),
    start=st.integers(1950, 2010),
)
def test_other_names_sizes_and_separators(layout, shape, word, delimiter, start, read):
    rng = np.random.default_rng(start)
    values = np.round(rng.uniform(30, 5000, (shape[0], 1)) * rng.normal(1.01, 0.02, shape).cumprod(1), 2)
    rows, count = _layouts(values, word, start)[layout]
    found = series(read("".join(delimiter.join(map(str, row)) + "\n" for row in rows)))
    assert sorted(found.values()) == sorted(values[:count].tolist())


def test_close_readings_are_refused_and_the_layout_settles_them(read):
    text = "label,S1,S2,S3\nMon,10,52,310\nTue,11,50,305\nWed,13,55,320\nThu,12,58,330\n"
    with pytest.raises(ValueError, match=r"line 1, time could run across the columns or down the rows.*--layout"):
        read(text)
    assert series(read(text, layout="columns"))["S1"] == [10, 11, 13, 12]
    assert series(read(text, layout="rows"))["Mon"] == [10, 52, 310]
    for bare in ("name,first,second,third\n", ""):
        assert series(read(bare + "a,5,3,8\nb,7,9,2\n", layout="rows")) == {"a": [5, 3, 8], "b": [7, 9, 2]}
    assert list(series(read("s1,s2,s3\n10,52,310\n11,50,305\n13,55,320\n12,58,330\n"))) == ["s1", "s2", "s3"]


def test_totals_are_left_out_with_a_message(read, caplog):
    rows = [(2011 + k, a, b) for k, (a, b) in enumerate([(3, 9), (5, 4), (4, 8), (8, 7)])]
    text = "year,a,b,MIN,SUM,MAX\n" + "".join(f"{y},{a},{b},{min(a, b)},{a + b},{max(a, b)}\n" for y, a, b in rows)
    assert list(series(read(text))) == ["a", "b"] and "left out the columns ['MIN', 'SUM', 'MAX']" in caplog.text
    assert list(series(read(text.replace("a,b,MIN,SUM", "rain,wind,mean,cost")))) == [
        "MAX",
        "cost",
        "mean",
        "rain",
        "wind",
    ]
    wide = "name,2011,2012,2013\na,3,5,4\nb,9,4,8\nTotal,12,9,12\n"
    assert list(series(read(wide))) == ["a", "b"] and "took line 4 for totals" in caplog.text


@pytest.mark.parametrize(
    "name, edit",
    [
        ("month-13-totals.csv", lambda rows: [*rows, ["Total", "5162482", "26778.98", "78", ""]]),
        ("numbered-weeks-across.csv", lambda rows: [*rows, ["Total", *rows[1][1:]]]),
        ("numbered-weeks-across.csv", lambda rows: [row[::-1] for row in rows]),
        ("v-headers-series-in-rows.csv", lambda rows: [row[::-1] for row in rows]),
        ("empty-heading-rows.csv", lambda rows: [[*row, "checked"] for row in rows]),
    ],
)
def test_a_row_of_totals_another_order_or_a_remark_changes_nothing(name, edit, read):
    rows = [line.split(",") for line in (DATA / "unlabelled" / name).read_text(encoding="utf-8").splitlines()]
    found = series(read("".join(",".join(row) + "\n" for row in edit(rows))))
    assert sorted(found.values()) == sorted(EXPECTED[f"unlabelled/{name}"]["series"])


def test_a_heading_without_rows_is_an_error(read):
    with pytest.raises(ValueError, match="no rows of numbers follow"):
        read("name,2011,2012,2013,2014\n")


def test_an_even_column_is_forecast_when_it_is_asked_for_by_name_or_number(read):
    text = "year,row,load\n" + "".join(f"{2011 + k},{10 + 2 * k},{k * k}\n" for k in range(6))
    assert list(series(read(text))) == ["load"]
    assert series(read(text, time_col=1, target_col=2)) == {"row": [10, 12, 14, 16, 18, 20]}


def parquet(table):
    pq.write_table(table, stream := io.BytesIO())
    return stream.getvalue()


def test_a_parquet_file_that_arrow_cut_has_lost_its_times(read, caplog):
    table = pa.table(pd.DataFrame({"load": [3.0, 5, 4, 8, 9, 7]}, pd.RangeIndex(2011, 2017)))
    assert read(parquet(table.slice(2)))["ds"].tolist() == [1, 2, 3, 4] and "the times are lost" in caplog.text


def test_uuid_ids_and_huge_integers(read):
    ids = [uuid.UUID(int=2**127 + k) for k in (2, 1)]
    labels = pa.array([one.bytes for one in ids for _ in range(4)], pa.uuid())
    table = pa.table({"unique_id": labels, "ds": [*range(2011, 2015)] * 2, "y": [2**60 + 1] * 7 + [None]})
    for frame in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        found = pa.table(jg.frames.forecast(jg.Auto(), frame, 1))
        assert found["unique_id"].to_pylist() == ids[::-1] and found["Auto"].to_pylist() == [2.0**60] * 2
    for saved in (table, table.rename_columns(["shop", "year", "sales"])):
        assert list(series(read(parquet(saved)))) == [str(one) for one in ids[::-1]]


@pytest.mark.parametrize(
    "days, weeks, following",
    [(5, 1, "2024-01-08 09:00"), (5, 3, "2024-01-22 09:00"), (7, 2, "2024-01-15 09:00"), (3, 1, "2024-01-04 09:00")],
)
def test_opening_hours(days, weeks, following):
    hours = pd.date_range("2024-01-01", periods=168 * weeks, freq="h")
    hours = hours[(hours.day_of_week < days) & (hours.hour >= 9) & (hours.hour <= 16)]
    df = pd.DataFrame({"ds": hours, "y": 100.0 + np.arange(len(hours))})
    found = jg.frames.forecast(jg.models.imde(2), df.drop(11), 2, id_col=None)
    assert found["ds"].tolist() == list(pd.date_range(following, periods=2, freq="h"))
    assert found.iloc[:, -1].tolist() == pytest.approx([100 + len(hours), 101 + len(hours)])


def test_a_strict_workbook_and_a_damaged_lzma_zip(read):
    book = openpyxl.Workbook()
    for row in [("year", "load"), (2011, 3), (2012, 5), (2013, 4)]:
        book.active.append(row)
    book.save(usual := io.BytesIO())
    with zipfile.ZipFile(usual) as old, zipfile.ZipFile(strict := io.BytesIO(), "w") as new:
        for name in old.namelist():
            content = old.read(name)
            for part in (b"spreadsheetml", b"officeDocument"):
                content = content.replace(
                    b"schemas.openxmlformats.org/%b/2006" % part, b"purl.oclc.org/ooxml/%b" % part
                )
            new.writestr(name, content)
    assert series(read(strict.getvalue())) == {"load": [3, 5, 4]}
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("a.csv", "year,load\n" + "2011,3\n" * 50)
    with pytest.raises(ValueError, match="not a readable zip"):
        read(packed.getvalue()[:46] + b"\xff" * 8 + packed.getvalue()[54:])


class Failing(io.RawIOBase):
    def __init__(self, code):
        self.code = code

    def writable(self):
        return True

    def write(self, _):
        raise OSError(self.code, "it failed")


def test_a_full_disk_under_parquet_and_what_windows_needs(monkeypatch):
    frame = pl.DataFrame({"unique_id": ["Köln"], "ds": [2024], "y": [1.5]})
    with pytest.raises(OSError, match="it failed"):
        writer.write_file(frame, Failing(errno.ENOSPC), "x.parquet")
    for platform, start in (("linux", b"unique_id"), ("win32", b"\xef\xbb\xbfunique_id")):
        with monkeypatch.context() as patch:
            patch.setattr(writer, "sys", type("System", (), {"platform": platform, "stdout": Failing(errno.EINVAL)}))
            writer.write_file(frame, stream := io.BytesIO(), "x.csv")
            with pytest.raises(OSError) as caught:
                writer.print_table(frame)
        assert stream.getvalue().startswith(start) and (caught.type is BrokenPipeError) == (platform == "win32")
