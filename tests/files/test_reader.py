"""Files as people save them."""

import io

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from common import close

YEARS, POWER, WATER = [2015, 2016, 2017, 2018], [1902.0, 2011.5, 2080.0, 2164.75], [64.5, 70.85, 81.2, 86.4]
CLEAN = pd.DataFrame({"unique_id": np.repeat(["power", "water"], 4), "ds": YEARS * 2, "y": POWER + WATER})
LONG = CLEAN.to_csv(index=False)
COLUMNS = CLEAN.pivot(index="ds", columns="unique_id", values="y").rename_axis("Year")
GERMAN = (
    "Jährliche Versorgung;;\r\n;;\r\nJahr;power;water\r\n"
    "2015;1.902,00;64,50\r\n2016;2.011,50;70,85\r\n2017;2.080,00;81,20\r\n2018;2.164,75;86,40\r\n;;\r\n"
)
CHINESE = (
    "数据库：年度数据\r\n指标,2018年,2017年,2016年,2015年\r\n"  # noqa: RUF001
    "供水量,86.4,81.2,70.85,64.5\r\n供电量,2164.75,2080,2011.5,1902\r\n注：示例数据。\r\n"  # noqa: RUF001
)
BANK = (
    '"Data Source","Example",\r\n\r\n"Last Updated Date","2019-07-01",\r\n\r\n'
    '"Name","Code","2014","2015","2016","2017","2018",\r\n'
    '"water","WAT","","64.5","70.85","81.2","86.4",\r\n"power","POW","..","1,902.0","2,011.5","2,080.0","2,164.75",\r\n'
)


def workbook(*sheets):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream) as book:
        for i, frame in enumerate(sheets):
            frame.to_excel(book, sheet_name=f"sheet {i}", startrow=2, startcol=1)
    return stream.getvalue()


SAVED = {
    "plain": LONG.encode(),
    "byte-order mark": LONG.encode("utf-8-sig"),
    "utf-16 with tabs": LONG.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": LONG.encode("utf-16-le"),
    "upper case, newest first": CLEAN[::-1].rename(columns=str.upper).to_csv(index=False).encode(),
    "an id in another case": LONG.replace("water,2016", "WATER,2016").encode(),
    "a row of totals": (LONG + "Total,16132,8461.2\n").encode(),
    "the heading again": LONG.replace("water,2015", "unique_id,ds,y\nwater,2015").encode(),
    "columns with a remark": COLUMNS.assign(remark="checked").to_csv().encode(),
    "row numbers": CLEAN.to_csv().encode(),
    "no heading": CLEAN.to_csv(index=False, header=False).encode(),
    "other names": CLEAN.set_axis(["Plant", "Year", "Output"], axis=1).assign(Unit="GWh").to_csv(index=False).encode(),
    "title and footnotes": f"Table 3, 2019 edition\n\n{LONG}\nSource: annual report, 2019\n".encode(),
    "declared delimiter": ("sep=|\n" + LONG.replace(",", "|")).encode(),
    "columns with totals": (COLUMNS.to_csv() + "Total,8158.25,302.95\n").encode(),
    "columns with spaces": COLUMNS.to_csv(sep=" ").encode(),
    "rows": COLUMNS.T.to_csv().encode(),
    "german, with grouped years": GERMAN.replace("\n20", "\n2,0").encode("cp1252"),
    "german": GERMAN.encode("cp1252"),
    "world bank": BANK.encode("utf-8-sig"),
    "xlsx": workbook(pd.DataFrame({"notes": ["none"]}), COLUMNS),
    "parquet long": CLEAN.to_parquet(),
    "parquet columns": COLUMNS.to_parquet(),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_saving_gives_the_clean_table(name, read):
    assert read(SAVED[name]).dropna().to_numpy().tolist() == CLEAN.to_numpy().tolist()


def test_a_chinese_table_newest_first(read):
    frame = read(CHINESE.encode("gbk"), backend="polars")
    assert isinstance(frame, pl.DataFrame)
    assert frame.rows() == [*zip(["供水量"] * 4 + ["供电量"] * 4, YEARS * 2, WATER + POWER, strict=True)]


@pytest.mark.parametrize(
    "text, options", [("1.5\n2\nNA\n4\n", {}), ("load\n1,5\n2\n..\n4\n", {}), ("1,5\n2,0\n:\n4,0\n", {"decimal": ","})]
)
def test_a_bare_column(text, options, read):
    frame = read(text, **options)
    assert frame["ds"].tolist() == [1, 2, 3, 4]
    close(frame["y"], [1.5, 2, np.nan, 4])


@pytest.mark.parametrize(
    "times",
    [
        "2020Q1,2020Q2,2020Q3",
        "Q1 2020,Q2 2020,Q3 2020",
        "2020M01,2020M04,2020M07",
        "Jan-20,Apr-20,Jul-20",
        "202001,202004,202007",
        "01.01.2020,01.04.2020,01.07.2020",
        "2020年1月,2020年4月,2020年7月",
        "43831,43922,44013",
    ],
)
def test_spellings_of_dates(times, read):
    frame = read("date,y\n" + "".join(f"{time},{i}.5\n" for i, time in enumerate(times.split(","))))
    assert frame["ds"].tolist() == list(pd.date_range("2020-01-01", periods=3, freq="QS"))


def test_spellings_of_numbers(read):
    cells = ["1 234.5", "(2)", "\u22123", "4e2", "5.5 p", "$6", "7%", "n/a"]
    close(
        read("t;y\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells)))["y"],
        [1234.5, -2, -3, 400, 5.5, 6, 7, np.nan],
    )


def test_ids_stay_text(read):
    assert read("id,year,y\n" + "".join(f"{name},{year},1\n" for name in ("007", "7", "NA") for year in YEARS))[
        "unique_id"
    ].unique().tolist() == ["007", "7", "NA"]
    assert read("year,001,002\n" + "".join(f"{year},1,2\n" for year in YEARS))["unique_id"].unique().tolist() == [
        "001",
        "002",
    ]
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in [["id", *YEARS], [7, *WATER]]:
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(stream)
    assert set(read(stream.getvalue())["unique_id"]) == {"007"}


AMBIGUOUS = [
    ("date,y\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n", "line 2.*--day-first", {"day_first": True}, [1, 2, 3]),
    ("year;y\n2015;1.100\n2016;1.200\n2017;1.300\n", "line 2.*--decimal", {"decimal": ","}, [1100, 1200, 1300]),
    ("17,2\n21,9\n22,7\n", "--delimiter , or --decimal ,", {"decimal": ","}, [17.2, 21.9, 22.7]),
    ("id,year,a,b\nx,2015,1,4\nx,2016,2,5\nx,2017,3,6\n", "--target-col", {"target_col": "B"}, [4, 5, 6]),
    ("shop,year,y\n11,2015,1\n11,2016,2\n25,2015,3\n", "--id-col", {"id_col": "shop"}, [1, 2, 3]),
    (workbook(COLUMNS, 2 * COLUMNS), "--sheet", {"sheet": "sheet 0"}, POWER + WATER),
]


@pytest.mark.parametrize("content, message, options, values", AMBIGUOUS, ids=[case[1] for case in AMBIGUOUS])
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, message, options, values, read):
    with pytest.raises(ValueError, match=message):
        read(content)
    close(read(content, **options)["y"], values)


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "no rows of numbers"),
        ("unique_id,ds,y\n", "no rows of numbers"),
        (LONG.replace("2080.0", "2O80"), "line 4, column 3: '2O80' is not a number"),
        (LONG.replace("power,2017", "power,20x7"), "line 4: '20x7' is not a time"),
        (LONG.replace("2080.0", "2,080"), "line 4 has more cells"),
        ("1\n2\noops\n4\n5\n", "line 3: 'oops'"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
    ],
)
def test_a_damaged_file_names_the_cause(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_none_goes_with_no_other_code(read):
    with pytest.raises(ValueError, match="--missing takes numbers"):
        read("year,a\n2001,1\n2002,2\n2003,3\n", missing=["none", -999])


def test_an_unnamed_column_of_numbers_that_repeat_holds_ids(read):
    df = read(",year,value\n" + "".join(f"{k},{2001 + i},{k * 7 + i * i}.5\n" for k in (11, 12) for i in range(4)))
    assert df.groupby("unique_id").size().to_dict() == {"11": 4, "12": 4}
