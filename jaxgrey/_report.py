"""The report of a case study, as one HTML page that needs nothing else, or as the sheets of a workbook."""

import base64
import html
import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from jaxgrey import frames
from jaxgrey._extras import require
from jaxgrey._files.writer import check_rows, with_plain_dates, write_workbook
from jaxgrey._frame_fit import read_asked
from jaxgrey._model.protocol import Model
from jaxgrey._model.report import FitWarning, warn
from jaxgrey._model.status import failed
from jaxgrey._plots.frame_plot import plot_frame

DETAILED = 6  # series
STYLE = """body {font: 15px/1.5 system-ui, sans-serif; max-width: 80em; margin: 2em auto; padding: 0 1em}
div {overflow-x: auto} table {border-collapse: collapse; font-variant-numeric: tabular-nums} img {max-width: 100%}
td, th {padding: .15em .5em; border-bottom: 1px solid #ddd; text-align: right; white-space: pre; vertical-align: top}
.text {text-align: left} #formulas td:last-child, #warnings td {white-space: normal}
.test {background: #fff5dd}"""
ABOUT = {
    "summary": "Medians over the series, and how many each model won or failed on. The best is first.",
    "scores": "A useful model beats naive, drift and linear_trend. A p-value needs five held-out values.",
    "holdout": "Fitted values, then shaded forecasts of the held-out ones, each with its absolute percentage error.",
    "formulas": "Fitted to all the values. t is 1 at a series' first value, and rises by 1 with each step.",
    "forecasts": "From all the values.",
    "warnings": "About any of the series.",
}


def _formulas(fits: Any, ids: list[str], members: np.ndarray, horizon: int | None) -> pl.DataFrame:
    """Each model's formula for some series, with any reason not to trust it."""
    rows = []
    for key in fits._data.ids.values(members):
        for name, fit in fits[key].items():
            doubts = [one for one in fit.summary(horizon).splitlines() if one.startswith(("Do not", "status: "))]
            formula = "" if failed(fit.reason) else fit.formula()
            rows.append([*([key] if len(ids) == 1 else key), name, formula, " ".join(doubts).replace("status: OK", "")])
    return pl.DataFrame(rows, [*ids, "model", "formula", "distrust"], orient="row")


def _shown(name: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if 0.1 * (not name.endswith("-ape")) <= abs(value) < 1e12 else f"{value:.3g}"
    return "" if value is None else html.escape(str(value))


def _table(frame: pl.DataFrame) -> Iterator[str]:
    kinds = {name: "number" if kind.is_numeric() else "text" for name, kind in frame.schema.items()}

    def row(tag: str, values: Any, shaded: bool = False) -> str:
        cells = (f'<{tag} class="{kinds[k]}">{_shown(k, one)}</{tag}>' for k, one in zip(kinds, values, strict=True))
        return ('<tr class="test">' if shaded else "<tr>") + "".join(cells) + "</tr>"

    rows = [row("td", one.values(), one.get("part") == "test") for one in frame.iter_rows(named=True)]
    yield from ("<div><table>", row("th", frame.columns), *rows, "</table></div>")


def _picture(axes: Any, about: str) -> str:
    (figure := np.ravel(axes)[0].figure).savefig(content := io.BytesIO(), format="png", dpi=110)
    require("matplotlib.pyplot", "plot").close(figure)
    return f'<p><img alt="{about}" src="data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"></p>'


def write_report(stream: Any, args: Any, models: dict[str, Model], data: Any, forecaster: Any, options: Any) -> None:
    """Run a case study, and write it as the command's `args` ask. `options` are those of the frame functions.

    The page has a large panel's worst series, by the error of their best model. Sheets have them all, but for formulas.
    """
    asked = read_asked(args.horizon, args.until, args.level, "model", forecaster, test := args.test)
    ids, error = options["id_col"], pl.col("mase_test")
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        case = frames.holdout(models, data, test, future_exog=forecaster, **options)
        fits = frames.fit(models, data, **options)
        forecasts = fits.forecast(asked.horizon, asked.levels or None, until=asked.until, future_exog=asked.forecaster)
        scores, table = case.scores().fill_nan(None), case.table()
    for message in (notes := list(dict.fromkeys(str(one.message) for one in caught or ()))):
        warn(message)
    least = scores.group_by(ids, maintain_order=True).agg(error.min())["mase_test"].fill_null(-np.inf)
    members = np.sort(np.argsort(-least.to_numpy(), kind="stable")[:DETAILED])
    summary = scores.with_columns(won=error == error.min().over(ids), failed=pl.col("rmse_test").is_null())
    summary = summary.group_by("model").agg(pl.col("^ma[ps]e_.*$").median(), pl.col("won", "failed").sum())
    tables = {"summary": summary.sort("mase_test", "model", nulls_last=True)} if len(fits) > 1 else {}
    tables |= {"scores": scores.sort(*ids, "mase_test", nulls_last=True), "holdout": with_plain_dates(table)}
    tables |= {"formulas": _formulas(fits, ids, members, asked.horizon), "forecasts": with_plain_dates(forecasts)}
    tables = {key: one.fill_nan(None) for key, one in tables.items()} | (
        {"warnings": pl.DataFrame({"warning": notes})} if notes else {}
    )
    if args.output.name.lower().endswith(".xlsx"):
        check_rows(args.output.name, max(map(len, tables.values())))
        return write_workbook(tables, stream)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # computing the tables already gave them
        shown = plot_frame(fits._data, fits._models, asked._replace(levels=[]), members, len(members), None)
        pictures = {"holdout": case._plot(members, len(members)), "forecasts": shown}
    some = f" After the summary come the {DETAILED} whose best model did worst." * (len(fits) > DETAILED)
    title = html.escape(args.file.name)
    page = ['<!doctype html><html lang="en"><meta charset="utf-8">', f"<title>{title}</title>"]
    page += [f"<style>{STYLE}</style><h1>{title}</h1><p>{len(fits):,} series, with {test} values held out.{some}</p>"]
    for key, one in tables.items():
        one = one.join(tables["formulas"], ids, "semi", maintain_order="left") if ids[0] in one.columns else one
        page += [f'<section id="{key}"><h2>{key.capitalize()}</h2><p>{ABOUT[key]}</p>']
        page += [*([_picture(pictures[key], key)] if key in pictures else []), *_table(one), "</section>"]
    stream.write("\n".join(page).encode())
