"""The case study, its benchmarks and its report."""

import html
import re

import numpy as np
import openpyxl
import oracle
import pandas as pd
from common import PAPER, close, growing
from scipy import stats

import jaxgrey as jg
from jaxgrey.__main__ import main

WATER = pd.DataFrame({"ds": range(2004, 2019), "y": PAPER["water"]["values"]})
SIMPLE = [jg.models.naive(), jg.models.drift(), jg.models.linear_trend()]


def test_the_benchmarks_are_the_textbook_ones():
    x, t = growing(0, 8), np.array([1.0, 2, 3, 5, 6, 7, 8, 9])
    ahead, rise = np.array([10, 11]), (x[-1] - x[0]) / 8
    expected = [[x[-1]] * 2, x[-1] + rise * (ahead - 9), np.polyval(np.polyfit(t, x, 1), ahead)]
    fitted = [np.r_[x[0], x[:-1]], np.r_[x[0], x[:-1] + rise * np.diff(t)], np.polyval(np.polyfit(t, x, 1), t)]
    for model, values, past in zip(SIMPLE, expected, fitted, strict=True):
        close(np.r_[(fit := jg.fit(model, x, t=t)).fitted, fit.forecast(2)], np.r_[past, values])
        lower, upper = jg.interval(fit, 2, 80)
        assert np.all((lower < values) & (values < upper))
    assert sorted(jg.frames.compare(SIMPLE, WATER, 2, id_col=None)["model"]) == ["drift", "linear_trend", "naive"]


def test_the_scores_of_the_water_data():
    case = jg.frames.holdout({"IMDE3": jg.models.imde(3), "line": SIMPLE[2]}, WATER, test=3, id_col=None)
    scores, table, y = case.scores(), case.table(), WATER["y"].to_numpy()
    assert scores["mape_test"].round(2).tolist() == [1.32, 14.66] and scores["p_value"].isna().all()
    assert list(table) == ["ds", "y", "part", "IMDE3", "IMDE3-ape", "line", "line-ape"]
    assert table["part"].tolist() == ["fit"] * 12 + ["test"] * 3
    errors = np.polyval(np.polyfit(range(12), y[:12], 1), range(15)) - y
    close(table["line-ape"], 100 * np.abs(errors) / y)
    expected = [table["line-ape"][:12].mean(), np.mean(errors[12:] ** 2) ** 0.5]
    expected += [np.abs(errors[12:]).mean() / np.abs(np.diff(y[:12])).mean()]
    close(scores.loc[1, ["mape_fit", "rmse_test", "mase_test"]], expected)
    close(case.plot().lines[2].get_ydata(), table["IMDE3"][12:])


def test_the_p_value_is_that_of_harvey_leybourne_and_newbold():
    y, n = WATER["y"].to_numpy(), 7
    scores = jg.frames.holdout([jg.Grey(), SIMPLE[0]], WATER, test=n, id_col=None).scores()
    gaps = np.array([abs(y[k] - y[k - 1]) - abs(y[k] - oracle.gm11(y[:k], 1)[-1]) for k in range(15 - n, 15)])
    statistic = gaps.mean() / np.sqrt(gaps.var() / n) * np.sqrt((n + 1 - 2) / n)
    close(scores["p_value"], [np.nan, 2 * stats.t.sf(statistic, n - 1)])


def test_series_of_any_length_and_with_gaps_hold_out_their_own_last_values():
    short = WATER[:9].drop(3).assign(y=lambda df: df["y"].where(df["ds"] < 2012))
    df = pd.concat([WATER.assign(unique_id="a"), short.assign(unique_id="b")])
    table = jg.frames.holdout(SIMPLE[0], df, test=2).table().query("unique_id == 'b' and part == 'test'")
    close(table[["ds", "naive"]], [[2010, 31.16], [2011, 31.16], [2012, np.nan]])


def test_a_report_shows_ids_as_typed_and_a_tuned_order_sees_nothing_that_is_held_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = growing(0, 8, 12)
    x[0], x[1, 9:], x[2, 9:] = x[1], 3 * x[1, 9:], 5 * x[2, 9:]
    pd.DataFrame(x, pd.Index(["a", "=1+1", "<b>x</b>", *"defgh"], name="id"), range(2010, 2022)).to_csv("in.csv")
    assert main(["report", "in.csv", "--model", "gm11"]) == 0
    page = (tmp_path / "in-report.html").read_text(encoding="utf-8")
    ids = {html.unescape(one) for one in re.findall(r'<td class="text">([^<]*)</td><td class="number">2010', page)}
    assert len(ids) == 6 and {"=1+1", "<b>x</b>"} < ids and "<b>" not in page and "http" not in page.split("base64")[0]
    assert page.count("data:image/png") == 2 and "exp(" in page and "Do not trust" in page and "8 series" in page
    assert main(["report", "in.csv", "--model", "fgm11:auto", "--output", "out.xlsx"]) == 0
    book = openpyxl.load_workbook("out.xlsx")
    assert book.sheetnames[:5] == ["summary", "scores", "holdout", "formulas", "forecasts"]
    assert {cell.data_type for cell in book["holdout"]["A"]} == {"s"}
    sheets = pd.read_excel("out.xlsx", None)
    values = sheets["holdout"].groupby("unique_id")["fgm11"]
    close(values.get_group("a"), values.get_group("=1+1"))
    close(values.get_group("a")[9:], jg.forecast(jg.Refined(jg.models.fgm11(), "order"), x[0, :9], 3), 1e-6)
    assert "with order" in sheets["formulas"]["formula"][0]
