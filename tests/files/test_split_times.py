"""Tables whose times are split over columns or rows, and codes for missing values. All numbers are made up."""

import numpy as np
import pandas as pd
import pytest
from common import DATA

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
VALUES = np.random.default_rng(0).integers(100, 900, 48).tolist()


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def assert_one_series(frame, start, frequency, count):
    assert frame["ds"].tolist() == list(pd.date_range(start, periods=count, freq=frequency))
    assert frame["y"].tolist() == VALUES[:count]


@pytest.mark.parametrize(
    "years, parts, start, frequency",
    [
        ("2021,,,,2022,,,", "Q1,Q2,Q3,Q4,Q1,Q2,Q3,Q4", "2021-01", "QS"),
        ("2021,,,,2022,,,", "1,2,3,4,1,2,3,4", "2021-01", "QS"),
        ("2021,2021,2022,2022,2022,2022,2023,2023", "III,IV,I,II,III,IV,I,II", "2021-07", "QS"),
        ("2021,,,2022,,,,", "Oct.,Nov.,Dec.,Jan.,Feb.,Mar.,Apr.,May (p)", "2021-10", "MS"),
    ],
)
@pytest.mark.parametrize("layout", [None, "rows"])
def test_years_over_their_parts(years, parts, start, frequency, layout, read):
    frame = read(f",{years}\n,{parts}\n" + text([["Goods", *VALUES[:8]]]), layout=layout)
    assert_one_series(frame, start, frequency, 8)


@pytest.mark.parametrize("years", [",2021,,,,2022,,", "2021,,,,,2022,,"])
def test_a_year_that_is_not_over_its_first_quarter_is_refused(years, read):
    with pytest.raises(ValueError, match="to which year"):
        read(f",{years}\n,Q1,Q2,Q3,Q4,Q1,Q2,Q3,Q4\n" + text([["Goods", *VALUES[:8]]]))


@pytest.mark.parametrize("layout", ["columns", "rows"])
def test_a_year_that_runs_past_december_must_name_both_years(layout, read):
    def table(years):
        rows = [
            ["", *MONTHS[9:], *MONTHS[:9]],
            *([year, *VALUES[12 * k : 12 * k + 12]] for k, year in enumerate(years)),
        ]
        return text(rows if layout == "columns" else zip(*rows, strict=True))

    with pytest.raises(ValueError, match=f"2009/10 or 2010/11, or use --layout {layout}"):
        read(table(range(2010, 2014)))
    assert read(table(range(2010, 2014)), layout=layout)["unique_id"].nunique() == 12
    assert_one_series(read(table(["2009/10", "2010/11", "2011/12", "2012/13"])), "2009-10", "MS", 48)


def test_fiscal_years_beside_months_are_refused(read):
    rows = [[2020 + k // 12, MONTHS[(k + 3) % 12], VALUES[k]] for k in range(24)]
    with pytest.raises(ValueError, match="line 11: the year does not change at January"):
        read(text([["Year", "Month", "Sales"], *rows]))


@pytest.mark.parametrize(
    "heading, form, frequency",
    [
        ("Date,Hour", "%Y-%m-%d,%H", "h"),
        ("Date,Time", "%d.%m.%Y,%H:%M", "90min"),
        ("Date,Time", "%Y%m%d,%I:%M:%S %p", "90min"),
        ("Date,Hour,Minute", "%Y-%m-%d,%H,%M", "90min"),
        ("YEAR,MO,DY,HR", "%Y,%m,%d,%H", "h"),
        ("Year,DOY,Hour", "%Y,%j,%H", "6h"),
        ("Year,DOY", "%Y,%j", "D"),
        ("Year,DOY,Hour", "%Y.0,%j.0,%H.0", "6h"),
    ],
)
def test_a_time_in_several_columns(heading, form, frequency, read):
    times = pd.date_range("2020-02-28", periods=48, freq=frequency).strftime(form)
    assert_one_series(read(text([[heading, "load"], *zip(times, VALUES, strict=True)])), "2020-02-28", frequency, 48)


def test_weeks_that_were_saved_as_floats(read):
    rows = [[f"{day.year}.0", f"{day.week}.0"] for day in pd.date_range("2021-11-01", periods=20, freq="W-MON")]
    frame = read(text([["year", "week", "cases"], *([*row, VALUES[k]] for k, row in enumerate(rows))]))
    assert_one_series(frame, "2021-11-01", "W-MON", 20)


def test_hours_beside_serial_dates(read):
    rows = [[44927 + k // 24, k % 24 + 1, value] for k, value in enumerate(VALUES)]
    assert_one_series(read(text([["Date", "Hour", "load"], *rows])), "2023-01-01", "h", 48)


def test_hours_can_still_name_the_series(read):
    rows = [[f"2023-01-0{1 + k // 3}", k % 3, VALUES[k]] for k in range(12)]
    assert read(text([["date", "hour", "load"], *rows]), id_col="hour")["unique_id"].nunique() == 3


def test_the_hour_of_a_daily_reading_is_not_part_of_the_time(read):
    rows = [["ab"[k % 2], f"2023-01-0{1 + k // 2}", f"{8 + k % 5}:15", VALUES[k]] for k in range(12)]
    frame = read(text([["id", "date", "time", "value"], *rows]))
    assert frame["ds"].tolist() == list(pd.date_range("2023-01-01", periods=6)) * 2


def test_a_measured_day_of_the_year_is_a_value(read):
    rows = [[site, 2011 + k, VALUES[k + len(site)] // 3] for site in ("north", "west") for k in range(6)]
    frame = read(text([["site", "year", "doy"], *rows]))
    assert frame["ds"].tolist() == [*range(2011, 2017)] * 2 and frame["y"].tolist() == [row[2] for row in rows]


@pytest.mark.parametrize(
    "content, message",
    [
        ("Year,DOY,load\n2021,364,5\n2021,365,7\n2021,366,6\n", "line 4: 'day 366 of 2021' is not a time"),
        ("Date,Hour,load\n2021-10-31,23,5\n2021-10-31,24,7\n2021-10-31,25,6\n", "line 4: '25' is not a time of day"),
    ],
)
def test_a_day_or_an_hour_that_does_not_exist(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("others, read_as", [("-3,4,8", np.nan), ("-200,-150,-90", np.nan), ("-1200,-640,-90", -999)])
def test_a_code_is_a_gap_far_below_its_series_and_a_number_within_it(others, read_as, read, caplog):
    content = f"id,2011,2012,2013,2014\na,-999,{others}\n"
    np.testing.assert_equal(read(content)["y"][0], read_as)
    assert ("-999 as a missing value in 'a'" in caplog.text) == np.isnan(read_as)
    assert read(content, missing="none")["y"][0] == -999


@pytest.mark.parametrize(
    "values, codes", [([120, 80, -20, -99.99, 40, -99.9], "-99.99 -99.9"), ([-999, -300, 9], "-999")]
)
def test_a_code_that_could_be_a_number_is_refused_until_it_is_settled(values, codes, read):
    content = text([["year", "net"], *enumerate(values, 2015)])
    with pytest.raises(ValueError, match=f"--missing none or --missing {codes} "):
        read(content)
    assert read(content, missing="none")["y"].tolist() == values
    assert read(content, missing=codes.split())["y"].isna().tolist() == [str(v) in codes.split() for v in values]
    assert read(content, missing=values[2])["y"].isna().tolist() == [k == 2 for k in range(len(values))]
    with pytest.raises(ValueError, match="--missing takes numbers"):
        read(content, missing="NA")


@pytest.mark.parametrize("name, slots", [("period", 48), ("Settlement Period", 48), ("interval", 96)])
def test_numbered_parts_of_a_day_make_one_series_but_numbered_shops_do_not(name, slots, read):
    rows = [[f"2024-01-0{1 + k // slots}", k % slots + 1, 7 * k % 53] for k in range(3 * slots)]
    frame = read(text([["date", name, "load"], *rows]))
    assert frame["ds"].tolist() == list(pd.date_range("2024-01-01", periods=3 * slots, freq=f"{1440 // slots}min"))
    assert frame["y"].tolist() == [row[2] for row in rows]
    assert read(text([["date", "shop", "load"], *rows]))["unique_id"].nunique() == slots


@pytest.mark.parametrize("series", [1, 4])
def test_years_with_months_after_a_point_run_across(series, read):
    times = pd.date_range("2019-01", periods=14, freq="MS").strftime("%Y.%m")
    frame = read(text([["State", "Code", *times], *([f"s{k}", 11 + k, *VALUES[:14]] for k in range(series))]))
    for k in range(series):
        assert_one_series(frame[frame["unique_id"] == f"s{k}"], "2019-01", "MS", 14)


def test_a_row_with_two_dates_is_no_heading(read):
    rows = [[f"2021-0{k + 1}", VALUES[k], "A", f"15/0{k + 2}/2021"] for k in range(8)]
    head = [["Label", "Lanterns", "Codes", ""], ["Updated", "14/01/2022", "", ""], ["Période", "", "", "Published"]]
    assert_one_series(read(text(head + rows[::-1])), "2021-01", "MS", 8)


def test_a_heading_may_leave_the_columns_of_the_time_unnamed(read):
    rows = [[2021, MONTHS[k], VALUES[k], VALUES[k + 9]] for k in range(6)]
    frame = read(text([["Lanterns"], ["", "", "Index", "Change"], ["", "", "2015=100", "%"], *rows]))
    assert_one_series(frame[frame["unique_id"] == "Index"], "2021-01", "MS", 6)


@pytest.mark.parametrize(
    "names, frequency",
    [
        ("sty lut mar kwi maj cze lip sie wrz paź lis gru", "MS"),
        ("sij velj ožu tra svi lip srp kol ruj lis stu pro", "MS"),  # Croatian has Polish names for other months
        ("январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь", "MS"),
        ("Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez", "MS"),
        ("1er_trimestre 2e_trimestre 3e_trimestre 4e_trimestre", "QS"),
    ],
)
def test_months_and_quarters_in_other_languages(names, frequency, read):
    parts = [name.replace("_", " ") for name in names.split()]
    times = [(year, part) for year in (2020, 2021, 2022) for part in parts]
    for rows in (
        [["when", "y"], *([f"{part} {year}", value] for (year, part), value in zip(times, VALUES, strict=False))],
        [["a", "b", "y"], *([*time, value] for time, value in zip(times, VALUES, strict=False))],
        [["", *parts], *([2020 + k, *VALUES[k * len(parts) : (k + 1) * len(parts)]] for k in range(3))],
    ):
        assert_one_series(read(text(rows)), "2020-01", frequency, len(times))


def test_a_misspelt_month_is_named(read):
    with pytest.raises(ValueError, match="line 5: '2021 Arp' is not a time"):
        read(text([["year", "b", "y"], *([2021, month.replace("Apr", "Arp"), 5] for month in MONTHS)]))


def test_each_station_with_its_years_against_months_is_a_series(read):
    rows = [[name, 2020 + k, *VALUES[12 * k : 12 * k + 12]] for name in ("north", "west") for k in range(3)]
    for _, frame in (groups := read(text([["station", "year", *MONTHS], *rows])).groupby("unique_id")):
        assert_one_series(frame, "2020-01", "MS", 36)
    assert len(groups) == 2


def test_one_line_says_what_was_read(read, caplog):
    with caplog.at_level("INFO", "jaxgrey"):
        read("id,2020Q1,2020Q2,2020Q3\na,1,2,4\nb,5,,6\n")
    assert "read 2 series, 5 values and 1 missing, from 2020-01-01 to 2020-07-01, in steps of 1 quarter" in caplog.text


def test_a_decimal_comma_that_only_the_times_show(read):
    frame = read("time;count\n" + "".join(f"{2011 + k / 4};{VALUES[k]}\n" for k in range(8)).replace(".", ","))
    assert frame["ds"].tolist() == [2011 + k / 4 for k in range(8)]


def test_a_row_counter_is_not_preferred_to_serial_dates(read):
    table = pd.read_csv(DATA / "public" / "rentals-with-calendar-columns.csv")
    table["dteday"] = (pd.to_datetime(table["dteday"]) - pd.Timestamp("1899-12-30")).dt.days
    for options in ({}, {"target_col": "cnt"}):
        with pytest.raises(ValueError, match=r"'dteday' could hold dates.*--time-col \(time_col= in Python"):
            read(table.to_csv(index=False), **options)
    for frame, start in (
        (read(table.rename(columns={"dteday": "date"}).to_csv(index=False)), pd.Timestamp("2011-01-10")),
        (read(table.to_csv(index=False), time_col="dteday"), 40553),
        (read(table.to_csv(index=False), time_col="instant"), 1),
    ):
        assert set(frame["unique_id"]) == {"casual", "cnt"}
        assert frame["ds"].min() == start


@pytest.mark.parametrize("frequency", ["B", "MS", "-1MS", "QE", "YS"])
def test_serial_dates_at_uneven_steps_are_not_forecast(read, frequency):
    days = (pd.date_range("2011-01-01", periods=12, freq=frequency) - pd.Timestamp("1899-12-30")).days
    with pytest.raises(ValueError, match="'when' could hold dates"):
        read(text([["when", "sales"], *zip(days, VALUES, strict=False)]))


def test_measurements_of_the_size_of_serial_dates_are_values(read):
    frame = read(text([["n", "load", "sales"], *([k + 1, 40000 + v, v] for k, v in enumerate(VALUES))]))
    assert set(frame["unique_id"]) == {"load", "sales"}


@pytest.mark.parametrize("name", ["date", "stamp"])
@pytest.mark.parametrize("form, frequency", [("%Y%m%d%H", "h"), ("%Y%m%d%H%M", "10min"), ("%Y%m%d%H%M%S", "30s")])
def test_a_date_and_a_time_of_day_in_one_number(read, name, form, frequency):
    stamps = pd.date_range("2021-12-31 23:00", periods=30, freq=frequency).strftime(form)
    frame = read(text([[name, "level"], *zip(stamps, VALUES, strict=False)]))
    assert_one_series(frame, "2021-12-31 23:00", frequency, 30)


def test_unix_timestamps_that_start_like_a_date_stay_timestamps(read):
    frame = read(text([["timestamp", "level"], *([1801011600 + 3600 * k, VALUES[k]] for k in range(8))]))
    assert_one_series(frame, pd.Timestamp(1801011600, unit="s"), "h", 8)


def test_numbered_months_and_whole_years_in_a_named_column(read):
    times = [2018, 2019, 2020, *range(202101, 202107)]
    frame = read(text([["Date", "level"], *zip(times, VALUES, strict=False)]))
    assert frame.groupby("unique_id")["y"].agg(list).to_dict() == {
        "level (annual)": VALUES[:3],
        "level (monthly)": VALUES[3:9],
    }


def test_counted_steps_are_times_in_any_order(read):
    frame = read(text([["shop", "when", "y"], *([shop, f"Week {k}", k] for shop in "ab" for k in (10, 9, 8))]))
    assert frame["ds"].tolist() == frame["y"].tolist() == [8, 9, 10] * 2


@pytest.mark.parametrize(
    "content, flag",
    [
        ("north,7.4,7.5,7.3,7.6\nwest,20,21,23,22\n", "--layout rows"),
        ("a,x,1\na,y,2\na,z,4\nb,x,5\nb,y,3\nb,z,9\n", "--time-col"),
    ],
)
def test_a_table_without_times_is_refused_if_its_rows_may_not_be_steps(content, flag, read):
    with pytest.raises(ValueError, match=flag):
        read(content)
