"""Forecast the series of a long data frame, which has one row for each series and time.

The frame may be of pandas, Polars, PyArrow or Dask, and a result is a frame of the same kind.

Every function that takes a frame also takes these keyword arguments:

- `id_col`, `time_col`, `target_col`: the columns of the ids, the times and the values, by default `unique_id`, `ds` and
  `y`. Use `id_col=None` for a single series, and a list if several columns identify a series. Use a list of targets for
  a model with several outputs.
- `exog_cols`: the columns that hold drivers. A model with `Inputs` reads all the other columns by default, but a
  backtest takes only named ones as known ahead. `Auto` reads only the columns that are named here, and is wrapped in
  `WithDrivers` to do so.
- `freq`: the spacing of the times, as a number, a duration, a pandas offset, or a name such as `"MS"`, `"QE"`,
  `"W-FRI"`, `"B"` or `"6h"`. By default it is inferred for each series.
- `season`: the number of steps in a seasonal cycle. Each model is then wrapped in `Seasonal`. By default `Auto`
  takes the season that the dates imply, and other models take none. `season=1` turns it off.
- `low`, `high`: bounds on the data and the forecasts. Each model is then wrapped in `Bounded`.
- `pool`: `True`, or the id columns whose values each make a pool. Each model is then wrapped in `Pooled`, but for
  the benchmarks, such as `naive`.

Those that backtest also take `step`, the number of steps between origins; `window`, how many steps before each origin
to fit on, by default all; and `future_exog`, a model that forecasts the drivers from each origin. Without one,
`exog_cols` are taken as known ahead.

Rows may come in any order, and results are sorted by id and time. In a model's equation, the time t is 1 at the first
row of a series and rises by 1 with each step of the frequency.
"""

import copy
import functools
import importlib
from collections.abc import Mapping, Sequence
from datetime import timedelta
from os import PathLike
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, Unpack

import jax
import numpy as np

from jaxgrey._data.types import Until
from jaxgrey._extras import require
from jaxgrey._model.losses import Loss
from jaxgrey._model.options import whole
from jaxgrey._model.protocol import MAX_HORIZON, AnyModel, Model, Models, check_model, is_model
from jaxgrey._signatures import spell_out, spell_out_all, with_defaults
from jaxgrey._verbs.backtest import Origins

__all__ = [
    "FrameFit",
    "Holdout",
    "backtest",
    "compare",
    "describe",
    "fit",
    "fitted",
    "forecast",
    "holdout",
    "plot",
    "plot_errors",
    "read",
    "tune",
]

if TYPE_CHECKING:
    import pandas
    import polars
    from matplotlib.axes import Axes

    from jaxgrey._frame_fit import FrameFit
    from jaxgrey._holdout import Holdout
    from jaxgrey._plots.plot import Panels
    from jaxgrey._tuning.optimisers import Optimizer
else:

    def __getattr__(name: str) -> object:
        if name not in ("FrameFit", "Holdout"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_module("_holdout" if name == "Holdout" else "_frame_fit"), name)


Frame = TypeVar("Frame")  # a data frame of any supported library


Levels = float | Sequence[float] | None


class FrameOptions(TypedDict, total=False):
    """The keyword arguments of every function that takes a frame. The module's docstring explains them."""

    id_col: str | Sequence[str] | None
    time_col: str
    target_col: str | Sequence[str]
    exog_cols: str | Sequence[str] | None
    freq: "float | str | timedelta | pandas.offsets.BaseOffset | None"
    season: float | None
    low: float | Sequence[float] | None
    high: float | Sequence[float] | None
    pool: bool | str | Sequence[str] | None


class WindowOptions(FrameOptions, total=False):
    """Those, and the keyword arguments of every function that backtests."""

    step: int
    window: int | None
    future_exog: Model | None


class FileOptions(TypedDict, total=False):
    """The keyword arguments of `read`, which say how to read a file that is ambiguous."""

    layout: str | None
    id_col: str | int | Sequence[str | int] | None
    time_col: str | int | None
    target_col: str | int | None
    exog_cols: Sequence[str | int] | None
    sheet: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    day_first: bool | None
    missing: float | Sequence[float] | str | None


def _module(name: str) -> Any:
    """Import a private module on first use. The frame modules need Narwhals, which is an optional dependency."""
    require("narwhals", "frames")
    return importlib.import_module(f"jaxgrey.{name}")


def _read(model: Models, df: Any, columns: FrameOptions) -> tuple[dict[str, Model], Any, Any]:
    """Check a call, and return the named and wrapped models, the columns that they read, and the frame's `Layout`."""
    kinds, options = _module("_frames.kinds"), with_defaults(columns, FrameOptions)
    models = kinds.as_asked(kinds.name_models(model), options)
    return models, *kinds.read_frame(models, df, options)


def _windows(horizon: int, windows: int, options: Any) -> tuple[Origins, Model | None]:
    """Take the options of a backtest out of the others. Returns its origins, and any model of the drivers."""
    origins = Origins.checked(horizon, windows, options.pop("step", 1), options.pop("window", None))
    return origins, options.pop("future_exog", None)


def _ask_part(method: str, made: tuple[Any, ...], options: dict[str, Any], rows: Any, future: Any = None) -> Any:
    """Call a method of a temporary `FrameFit` on some rows, which are a whole frame or one Dask partition."""
    models, layout, labelled = made
    kinds = _module("_frames.kinds")
    frame = kinds.without_spare(kinds.collected(rows), layout, method == "forecast")
    fits = _module("_frame_fit").FrameFit(models, layout, frame, labelled)
    return getattr(fits, method)(**options, **{} if future is None else {"future_df": future})


def _ask(method: str, model: Models, df: Any, columns: FrameOptions, future_df: Any = None, /, **options: Any) -> Any:
    """Call a method of `FrameFit` on a whole frame, or on each partition of a Dask frame, without keeping the fits."""
    (models, df, layout), kinds = _read(model, df, columns), _module("_frames.kinds")
    together = options.get("method") == "conformal" or options.get("scenario_col") is not None
    if kinds.is_dask(df) and (together or layout.pool is not None):
        kinds.in_memory(df, "a call with scenarios, conformal intervals or pools", "do without them")
    if method == "_backtest":
        kinds.check_known_ahead(layout, columns.get("exog_cols"), options["future_exog"])
    future = kinds.read_future_frame(future_df, options.get("future_exog"), layout, options.get("scenario_col"))
    return kinds.apply(
        functools.partial(_ask_part, method, (models, layout, not is_model(model)), options), df, future, layout
    )


def _whole(work: str, advice: str, model: Models, df: Any, columns: FrameOptions, *forecaster: Any) -> "FrameFit":
    """Make a `FrameFit` of a frame in memory, without fitting the models yet.

    A Dask frame is refused with an error that names the function `work` and suggests `advice`. A backtest also
    passes its `future_exog`.
    """
    (models, df, layout), kinds = _read(model, df, columns), _module("_frames.kinds")
    if forecaster:
        kinds.check_known_ahead(layout, columns.get("exog_cols"), *forecaster)
    frame = kinds.without_spare(kinds.in_memory(df, work, advice), layout, not forecaster)
    # These results outlive the call, so they get copies. Each of the two steps shares buffers in some library.
    if work in ("fit", "holdout"):
        models = {name: jax.tree.map(copy.copy, one) for name, one in models.items()}
        frame = frame[np.arange(len(frame))].clone()
    return _module("_frame_fit").FrameFit(models, layout, frame, not is_model(model))


def fit(model: Models, df: Frame, **columns: Unpack[FrameOptions]) -> "FrameFit[Frame]":
    """Fit one or more models to every series of a frame, and keep the fits.

    The result forecasts, describes and plots without fitting again. It can be indexed by id, brought up to date with
    `update`, and stored with `jaxgrey.save`.

    Args:
        model: a model, a list of models, or a dict of models whose keys name their columns.
        df: a long frame in memory. A lazy Polars frame is collected, and a Dask frame is refused.
        **columns: the column names and other options, such as `id_col` and `freq`, which `jaxgrey.frames` lists.

    Returns:
        A `FrameFit`, which holds the fits and the rows that they were made from.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2018, 2024), "y": [10, 12, 13, 15, 16, 18]})
        >>> fits = jg.frames.fit(jg.Auto(), df)
        >>> fits.update(pd.DataFrame({"unique_id": ["north"], "ds": [2024], "y": [19]}))
        FrameFit of y in 1 series ('north'), from 2018 to 2024
          Auto: 1 OK
    """
    return _whole("fit", "use jg.frames.forecast, which works a partition at a time", model, df, columns)._solved()


def forecast(
    model: Models,
    df: Frame,
    horizon: int | None = None,
    level: Levels = None,
    *,
    until: Until = None,
    method: str = "model",
    future_df: Frame | None = None,
    future_exog: Model | None = None,
    scenario_col: str | None = None,
    **columns: Unpack[FrameOptions],
) -> Frame:
    """Forecast every series of a frame for the steps that follow its own last observation.

    A warning names the series whose forecasts `Fit.summary` would not trust.

    Args:
        model: a model, a list of models, or a dict of models whose keys name their columns.
        df: a long frame.
        horizon: how many steps to forecast.
        level: the level of a prediction interval in percent, or several levels. Each adds two columns for each model,
            such as `Auto-lo-80` and `Auto-hi-80`.
        until: the last time to forecast, in place of a horizon, such as `2030` or `"2030-06"`.
        method: how the intervals are found, `"model"` or `"conformal"`, as in `jaxgrey.interval`.
        future_df: a frame of the drivers at the future times, by id and time. Without an id column, its rows apply to
            every value of that column. You can also give the drivers in rows of `df` whose target is missing.
        future_exog: a model that forecasts the drivers, in place of `future_df`.
        scenario_col: a column of `future_df` that labels alternative futures of the drivers. Each scenario is forecast
            from the same fit, and the result has this column after the id.
        **columns: the column names and other options, such as `id_col` and `freq`, which `jaxgrey.frames` lists.

    Returns:
        A frame of the id, the time, and a column named after each model, with a row for each series, scenario
            and step.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2018, 2024), "y": 100 * 1.1 ** np.arange(6)})
        >>> jg.frames.forecast({"dgm": jg.models.dgm11()}, df, 2).round(1)
          unique_id    ds    dgm
        0     north  2024  177.2
        1     north  2025  194.9
    """
    options = {"until": until, "method": method, "future_exog": future_exog, "scenario_col": scenario_col}
    return _ask("forecast", model, df, columns, future_df, horizon=horizon, level=level, **options)


def fitted(model: Models, df: Frame, **columns: Unpack[FrameOptions]) -> Frame:
    """Fit one or more models to every series of a frame, and return the fitted value for each row.

    Args:
        model: a model, a list of models, or a dict of models whose keys name their columns.
        df: a long frame.
        **columns: the column names and other options, such as `id_col` and `freq`, which `jaxgrey.frames` lists.

    Returns:
        A frame of the id, the time, the target, and a column for each model.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2020, 2024), "y": [10, 12, 13, 15]})
        >>> jg.frames.fitted(jg.Grey(), df)["Grey"].round(1).tolist()
        [10.0, 11.8, 13.3, 14.9]
    """
    return _ask("fitted", model, df, columns)


def backtest(
    model: Models, df: Frame, horizon: int, windows: int = 3, *, level: Levels = None, **options: Unpack[WindowOptions]
) -> Frame:
    """Forecast each series of a frame from several past origins, and return the forecasts with the actual values.

    A window with too few points to fit has no rows in the result, and a warning counts such windows.

    Args:
        model: a model, a list of models, or a dict of models whose keys name their columns.
        df: a long frame.
        horizon: how many steps each window forecasts.
        windows: how many origins to forecast from in each series. The newest window ends at the last observation.
        level: the level of a prediction interval in percent, or several levels, as in `forecast`.
        **options: those of a backtest, the column names and the others that `jaxgrey.frames` lists.

    Returns:
        A frame of the id, the time, `cutoff`, the target, and a column for each model. `cutoff` is the last time that
            the forecast was fitted on.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2018, 2024), "y": [10, 12, 13, 15, 16, 18]})
        >>> jg.frames.backtest(jg.Auto(), df, horizon=1, windows=2)[["ds", "cutoff", "y"]]
             ds  cutoff     y
        0  2022    2021  16.0
        1  2023    2022  18.0
    """
    origins, forecaster = _windows(horizon, windows, options)
    return _ask("_backtest", model, df, options, origins=origins, level=level, future_exog=forecaster)


def compare(
    models: Models, df: Frame, horizon: int, windows: int = 3, *, level: Levels = None, **options: Unpack[WindowOptions]
) -> Frame:
    """Backtest several models on a frame, and rank them together with the naive forecast, which repeats the last value.

    The error of a series is its mean error over the windows. MASE divides each absolute error by the mean absolute
    change in the window's training data, so a series that never changed is left out of it. If a model cannot forecast a
    window, the naive forecast is scored in its place and a failure is counted. A model therefore gains nothing by
    failing on the hard windows.

    Args:
        models: a list of models, a dict of models whose keys name them, or one model.
        df: a long frame in memory.
        horizon: how many steps each window forecasts.
        windows: how many origins to forecast from in each series. The newest window ends at the last observation.
        level: the level of a prediction interval in percent, or several levels, whose coverage is to be measured.
        **options: those of a backtest, the column names and the others that `jaxgrey.frames` lists.

    Returns:
        A frame with a row for each model and one for `"naive"`, sorted from the lowest mean MASE. Its columns are:

        - `model`: the model's name.
        - `mase`, `smape`: the mean errors over the series.
        - `mase_median`, `smape_median`: the median errors over the series.
        - `won`: the share of series on which the model has the lowest MASE. Models that tie share the win.
        - `failures`: the number of windows that the model could not forecast.
        - `coverage-80` and so on: for each level, the percentage of actual values that lay inside the interval.
        - `p_value`: from Wilcoxon's signed-rank test of MASE against the first row, with Holm's correction. It is
          missing for fewer than six series.
        - `differs`: whether `p_value` is below 0.05.
        - `known_ahead`: if there are drivers, those whose actual future values the model was given.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2014, 2024), "y": 100 * 1.1 ** np.arange(10)})
        >>> jg.frames.compare({"gm11": jg.models.gm11()}, df, horizon=2)[["model", "smape", "won"]].round(1)
           model  smape  won
        0   gm11    0.1  1.0
        1  naive   14.3  0.0
    """
    origins, forecaster = _windows(horizon, windows, options)
    fits = _whole("compare", "score the result of jg.frames.backtest", models, df, options, forecaster)
    table = fits._compare(origins, level, forecaster)
    return _module("_frames.kinds").apply(lambda *_: table, df, None, fits._layout)


def holdout(
    models: Models, df: Frame, test: int = 3, *, future_exog: Model | None = None, **columns: Unpack[FrameOptions]
) -> "Holdout[Frame]":
    """Fit several models without the last values of each series, and forecast those: the usual case study.

    Args:
        models: a list of models, a dict of models whose keys name them, or one model.
        df: a long frame in memory.
        test: how many steps to hold out, up to each series' last observation.
        future_exog: a model that forecasts the drivers. By default `exog_cols` are known ahead.
        **columns: the column names and other options, such as `id_col` and `freq`, which `jaxgrey.frames` lists.

    Returns:
        A `Holdout`, with the methods `table`, `scores` and `plot`.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2018, 2024), "y": [10, 12, 13, 15, 16, 18]})
        >>> case = jg.frames.holdout([jg.Grey(), jg.models.drift()], df, test=2)
        >>> case.scores()[["model", "mape_test"]].round(1).to_dict("list")
        {'model': ['Grey', 'drift'], 'mape_test': [3.8, 3.0]}
    """
    fits = _whole("holdout", "use jg.frames.backtest", models, df, columns, future_exog)
    _module("_frames.kinds").read_future_frame(None, future_exog, fits._layout)
    return _module("_holdout").Holdout(fits._data, fits._models, whole("test", test, 1, MAX_HORIZON), future_exog)


def plot_errors(
    models: Models,
    df: Frame,
    horizon: int,
    windows: int = 3,
    *,
    ax: "Axes | None" = None,
    **options: Unpack[WindowOptions],
) -> "Axes":
    """Backtest several models on a frame, and plot their mean MASE against the number of steps ahead.

    There is a line for each model and one for the naive forecast. The errors are those that `compare` measures.

    Args:
        models: a list of models, a dict of models whose keys name them, or one model.
        df: a long frame in memory.
        horizon: how many steps each window forecasts.
        windows: how many origins to forecast from in each series. The newest window ends at the last observation.
        ax: the Matplotlib Axes to draw on. By default, a new figure is made.
        **options: those of a backtest, the column names and the others that `jaxgrey.frames` lists.

    Returns:
        The Axes.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2014, 2024), "y": 100 * 1.1 ** np.arange(10)})
        >>> [line.get_label() for line in jg.frames.plot_errors(jg.Grey(), df, horizon=2).lines]
        ['Grey', 'naive']
    """
    origins, forecaster = _windows(horizon, windows, options)
    fits = _whole("plot_errors", "score the result of jg.frames.backtest", models, df, options, forecaster)
    return _module("_plots.frame_plot").plot_by_step(fits._models, fits._scores(origins, [], forecaster), ax)


def tune(
    model: AnyModel,
    df: Frame,
    over: str | Sequence[str] | None = None,
    horizon: int = 3,
    *,
    windows: int = 3,
    loss: Loss = "mase",
    optimizer: "Optimizer | None" = None,
    steps: int = 100,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    **options: Unpack[WindowOptions],
) -> AnyModel:
    """Choose one set of hyperparameters for all the series of a frame, by gradient descent on the errors of a backtest.

    Args:
        model: one model, whose hyperparameters are the starting values.
        df: a long frame in memory.
        over: the name of the hyperparameter to tune, or several names. The default is that of `jaxgrey.tune`.
        horizon: how many steps each window of the backtest forecasts.
        windows: how many origins to forecast from in each series. The newest window ends at the last observation.
        loss: the error to minimise, as in `jaxgrey.tune`. The default, MASE, weighs large and small series equally.
        optimizer: an Optax optimiser. The default is Adam with a decaying learning rate.
        steps: how many updates the optimiser makes.
        bounds: the lowest and highest value to allow, by the name of the hyperparameter.
        **options: those of a backtest, the column names and the others that `jaxgrey.frames` lists.

    Returns:
        A copy of the model with the tuned values. Options such as `season` are used during the tuning but do not become
            part of the model, so pass them again when you forecast.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2014, 2024), "y": 100 * 1.5 ** np.arange(10)})
        >>> round(float(jg.frames.tune(jg.Grey(), df, "background").background), 2)
        0.53
    """
    origins, forecaster = _windows(horizon, windows, options)
    fits = _whole("tune", "tune on a sample of the series", check_model(model), df, options, forecaster)
    (wrapped,), part = fits._models.values(), fits._data.as_one_part()
    how = origins._asdict() | {"future_exog": forecaster, "loss": loss, "optimizer": optimizer, "bounds": bounds}
    tuned = _module("_tuning.tune").tune(part.adapted(wrapped), part.panel(wrapped), over, steps=steps, **how)
    # Remove any wrappers that the options added. Their leaves come after those of the caller's model.
    leaves, structure = jax.tree.flatten(check_model(model))
    return jax.tree.unflatten(structure, jax.tree.leaves(tuned)[: len(leaves)])


def describe(
    model: Models,
    df: Frame,
    horizon: int | None = None,
    *,
    until: Until = None,
    standard_errors: bool = True,
    **columns: Unpack[FrameOptions],
) -> Frame:
    """Fit one or more models to every series of a frame, and tabulate each fit's status, parameters and diagnostics.

    Args:
        model: a model, which gives one row for each series. A list or a dict of models gives a row for each series and
            model, and adds a column `model`.
        df: a long frame.
        horizon: how many steps of the forecast the diagnostics examine. By default three.
        until: the last time that they examine, in place of a horizon.
        standard_errors: whether to add a column such as `A_se` for each coefficient of an equation and each effect of a
            driver.
        **columns: the column names and other options, such as `id_col` and `freq`, which `jaxgrey.frames` lists.

    Returns:
        A frame of the id, `status`, `reason`, the parameters, and the fields of `Diagnostics`. The entries of a
            parameter that is an array are numbered, as in `B_0`, and a driver's coefficient also appears under the
            driver's name, as in `B_price`. For `Best`, the column `chosen` names the model that won.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2018, 2024), "y": [10, 12, 13, 15, 16, 18]})
        >>> jg.frames.describe(jg.Grey(), df)[["unique_id", "status", "A", "grade"]].round(2)
          unique_id status    A  grade
        0     north     OK  0.1      1
    """
    return _ask("describe", model, df, columns, horizon=horizon, until=until, standard_errors=standard_errors)


def plot(
    model: Models,
    df: Frame,
    horizon: int | None = None,
    level: Levels = (80, 95),
    *,
    until: Until = None,
    ax: "Panels | None" = None,
    method: str = "model",
    future_df: Frame | None = None,
    future_exog: Model | None = None,
    **columns: Unpack[FrameOptions],
) -> "Axes | np.ndarray":
    """Plot the first 12 series of a frame with their fitted values, forecasts and intervals, one series to a panel.

    Args:
        model: a model, a list of models or a dict of models. Each model has its own colour.
        df: a long frame in memory. A lazy or Dask frame is refused.
        horizon: how many steps to forecast. By default five.
        level: the levels of the intervals to shade, in percent, or `None` for no intervals.
        until: the last time to forecast, in place of a horizon, such as `2030` or `"2030-06"`.
        ax: the Matplotlib Axes to draw on, one for each series. By default, a new figure is made.
        method: how the intervals are found, `"model"` or `"conformal"`.
        future_df: a frame of the drivers at the future times, by id and time.
        future_exog: a model that forecasts the drivers, in place of `future_df`.
        **columns: the column names and other options, such as `id_col` and `freq`, which `jaxgrey.frames` lists.

    Returns:
        The Axes, or an array of them for several series.

    Examples:
        >>> df = pd.DataFrame({"unique_id": "north", "ds": range(2018, 2024), "y": [10, 12, 13, 15, 16, 18]})
        >>> jg.frames.plot(jg.Auto(), df).get_title()
        'north'
    """
    _module("_frames.kinds").check_eager(df)
    fits = _whole("plot", "", model, df, columns)
    return fits.plot(horizon, level, until=until, ax=ax, method=method, future_df=future_df, future_exog=future_exog)


def read(
    path: str | PathLike[str], *, backend: str | None = None, **options: Unpack[FileOptions]
) -> "pandas.DataFrame | polars.DataFrame":
    """Read a CSV, TSV, xlsx or Parquet file, or a gzip or zip of one, into a long frame of `unique_id`, `ds` and `y`.

    The file may be a long table, have one series in each column or in each row, or be a single column of numbers. How
    it was read is logged to the `jaxgrey` logger. An ambiguous file raises a `ValueError` that names the option to set.

    Args:
        path: the file. Its format is detected from its content.
        backend: `"pandas"` or `"polars"`; by default the first of these that is installed.
        **options: how to read an ambiguous file. They are `layout` (`"long"`, `"columns"` or `"rows"`), `id_col`,
            `time_col`, `target_col`, `exog_cols`, `sheet`, `encoding`, `delimiter`, `decimal` (`"."` or `","`),
            `day_first`, and `missing` (the numbers that stand for a missing value, or `"none"`).

    Returns:
        A long frame, sorted by id and time. It also has a column for each driver, if there are any. If `id_col`
            is a list of several columns, they stand in place of `unique_id`.

    Examples:
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "wide.csv"
        >>> _ = path.write_text("region,2021,2022,2023\\nnorth,10,12,13\\n")
        >>> jg.frames.read(path, backend="pandas")
          unique_id    ds     y
        0     north  2021  10.0
        1     north  2022  12.0
        2     north  2023  13.0
    """
    require("polars", "cli")
    return _module("_files.reader").read_file(path, backend, **options)


spell_out(read, {})
spell_out_all(globals().get(name) for name in __all__)
