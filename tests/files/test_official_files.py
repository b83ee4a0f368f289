"""The layouts of statistics offices, with made-up numbers, and files that are packed, damaged or too large."""

import gzip
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from common import DATA

from jaxgrey._files import archives, cells, delimited

EXPECTED = {
    f"{folder}/{name}": series["series"] if isinstance(series, dict) else series
    for folder in ("official", "offices")
    for name, series in json.loads((DATA / folder / "expected.json").read_text(encoding="utf-8")).items()
}
LONG = "id,year,value\n" + "".join(
    f"{name},{2011 + k},{10 * i + k}\n" for i, name in enumerate("abc") for k in range(6)
)


def series(frame):
    return {name: rows["y"].tolist() for name, rows in frame.dropna().groupby("unique_id")}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_layout_gives_the_series_that_a_person_reads(name, read):
    content, options = (DATA / name).read_bytes(), {}
    if name == "offices/ine-table.csv":  # each value is like 41.209
        with pytest.raises(ValueError, match="--decimal"):
            read(content)
        options = {"decimal": ","}
    if name == "official/year-and-month-columns.csv":  # its one letter beyond ASCII, in März, settles no code page
        options = {"encoding": "cp1252"}
    assert sorted(series(read(content, **options)).values()) == sorted(EXPECTED[name])


@pytest.mark.parametrize(
    "text, expected",
    [
        ("Year,Jan,Feb,Mar,Annual\n2020,1,2,3,2\n2021,4,5,6,5\n2022,7,8,9,8\n", {"series": [*range(1, 10)]}),
        (",2020,2021,2022\nQ1,1,4,7\nQ2,2,5,8\nQ3,3,6,9\n", {"series": [*range(1, 10)]}),
        ("year,month,y\n2020,11,1\n,12,2\n2021,1,3\n,2,4\n", {"y": [1, 2, 3, 4]}),
        (
            ",Area,,,Yield,,\nname,2020,2021,2022,2020,2021,2022\na,1,2,3,4,5,6\n",
            {"a | Area": [1, 2, 3], "a | Yield": [4, 5, 6]},
        ),
        (
            "shop,year,sales\n" + "".join(f"{s},{2011 + k},{s + k}\n" for s in (11, 25) for k in range(3)),
            {"11": [11, 12, 13], "25": [25, 26, 27]},
        ),
        ("year,load,mark\n2011,1,low\n2012,2,high\n2013,3,low\n2014,4,low\n", {"load": [1, 2, 3, 4]}),
        ("site,year,load\na,2011,1\na,2012,2\nb,2013,3\nb,2014,4\n", {"a": [1, 2], "b": [3, 4]}),
        ("year,a,b\n2011,1,5\n2012,2,5\n2013,3,5\n", {"a": [1, 2, 3], "b": [5, 5, 5]}),
        ('year,"load\n(MW)"\n2011,1\n2012,2\n2013,3\n', {"load\n(MW)": [1, 2, 3]}),
    ],
)
def test_other_shapes_of_table(text, expected, read):
    assert series(read(text)) == expected


@pytest.mark.parametrize("others", ["", '"c,2011'], ids=["one quote", "two"])
def test_an_unclosed_quote_is_an_error_with_its_line(others, read):
    with pytest.raises(ValueError, match="line 8 opens a quote"):
        read(LONG.replace("b,2011", '"b,2011').replace("c,2011", others or "c,2011"))


def test_a_quote_inside_a_cell_of_a_long_file(read):
    names = ['pipe 5 "', *(f"s{i}" for i in range(1499))]
    frame = read("id,year,y\n" + "".join(f"{name},{2011 + k},{k}\n" for name in names for k in range(10)))
    assert len(frame) == 15_000 and set(frame["unique_id"]) == set(names)


def test_parquet_is_read_as_the_pandas_frame_that_was_saved(read):
    values = [1.5, 2.5, 3.5, 4.5]
    frame = read(pd.DataFrame({"load": values[::-1]}, pd.RangeIndex(2014, 2010, -1)).to_parquet())
    assert (frame["ds"].tolist(), frame["y"].tolist()) == ([2011, 2012, 2013, 2014], values)
    for freq in ("M", "Q", "Y", "W"):
        periods = pd.period_range("2020-01-01", periods=4, freq=freq)
        for saved in (
            pd.DataFrame({"unique_id": "a", "ds": periods, "y": values}),
            pd.DataFrame({"a": values}, periods),
        ):
            assert read(saved.to_parquet())["ds"].tolist() == list(periods.to_timestamp())
    whole = pd.DataFrame({"year": range(2011, 2017), "load": [9, *values, 9]})
    assert series(read(whole.iloc[[1, 3, 2, 4]].to_parquet())) == {"load": values}


def workbook(edit):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for line in LONG.splitlines():
        book.active.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    edit(book.active)
    book.save(stream)
    return stream.getvalue()


def test_merged_ids_and_a_formatted_cell_far_away(read):
    def edit(sheet):
        for top in (2, 8, 14):
            sheet.merge_cells(f"A{top}:A{top + 5}")
        sheet.cell(20_000, 60).number_format = "0.00"

    assert read(workbook(edit)).equals(read(LONG))


def test_formulas_without_stored_values_get_a_message(read, caplog):
    assert read(workbook(lambda sheet: sheet.append(["c", "=B19+1", "=C19*2"]))).equals(read(LONG))
    assert "'B20', 'C20' have no stored result" in caplog.text


@pytest.mark.parametrize(
    "encoding, names",
    [
        ("cp949", ["서울특별시", "부산", "경기도"]),
        ("cp1250", ["Łódzkie", "Śląskie", "Małopolskie"]),
        ("cp1250", ["Plzeň", "Jihočeský", "Středočeský"]),
        ("cp1254", ["İzmir", "Muğla", "Eskişehir"]),
        ("cp1252", ["Côte d'Ivoire", "São Tomé", "Åland m³"]),
        ("gbk", ["北京", "广东", "湖北"]),
        ("cp1251", ["Москва", "Казань", "Тверь"]),
    ],
)
def test_code_pages(encoding, names, read):
    text = LONG.replace("\na,", f"\n{names[0]},").replace("\nb,", f"\n{names[1]},").replace("\nc,", f"\n{names[2]},")
    assert set(read(text.encode(encoding))["unique_id"]) == set(names)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return stream.getvalue()


def test_gzip_and_a_zip_with_metadata(read):
    codes = "Item Code,Item\n" + "".join(f"{3 * k + 15},Crop {k}\n" for k in range(200))
    members = {"Metadata_Country.csv": "year,x\n2011,1\n2012,2\n2013,4\n", "ItemCodes.csv": codes, "data/all.csv": LONG}
    for packed in (gzip.compress(LONG.encode()), zipped(members | {"no flags.csv": LONG, "notes.pdf": "..."})):
        assert read(packed).equals(read(LONG))
    two = zipped({"a.csv": LONG, "b.csv": LONG.replace(",25", ",26")})
    with pytest.raises(ValueError, match="--sheet"):
        read(two)
    assert read(two, sheet="b.csv")["y"].max() == 26


def test_damaged_containers_are_named(read):
    packed, saved = zipped({"a.csv": LONG}), pd.read_csv(io.StringIO(LONG)).to_parquet()
    with pytest.raises(ValueError, match="not a readable zip"):
        read(packed[:20] + packed[80:])  # the member then starts before the file does
    with pytest.raises(ValueError, match="not readable Parquet"):
        read(saved.replace(b'"index_columns":', b'"index_columns";'))


def test_limits(read, monkeypatch):
    with pytest.raises(ValueError, match="line 2 has more than 131,072 characters"):
        read(LONG.replace("a,2011", "a" * 200_000 + ",2011"))
    with pytest.raises(ValueError, match="more than 200,000 columns"):
        read("1," * 300_000)
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 10**6)
    for bomb in (gzip.compress(bytes(10**7)), zipped({"a.csv": bytes(10**7)})):
        with pytest.raises(ValueError, match="more than 1,000,000 bytes when unpacked"):
            read(bomb)
    for module in (cells, delimited):
        monkeypatch.setattr(module, "MAX_CELLS", 1000)
        with pytest.raises(ValueError, match="more than 1,000 cells"):
            read(LONG + ",".join(map(str, np.arange(100))))
