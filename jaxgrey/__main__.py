"""The `jaxgrey` command, which forecasts, compares, describes and reports on the series in a file."""

import argparse
import contextlib
import functools
import gc
import inspect
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jaxgrey
from jaxgrey import frames, models
from jaxgrey._auto.model import Auto
from jaxgrey._extras import require
from jaxgrey._files import cache, writer
from jaxgrey._model.protocol import Model
from jaxgrey._model.report import FitWarning
from jaxgrey._wrappers.best import Best
from jaxgrey._wrappers.options import with_options

log = logging.getLogger("jaxgrey")

# For each name that --model accepts, the function that builds the model and the arguments that the name implies.
MODELS: dict[str, tuple[Callable[..., Model], tuple[Any, ...]]] = {"auto": (Auto, ())}
MODELS |= {f"imde{k}": (models.imde, (k,)) for k in range(1, 6)}
MODELS |= {name: (getattr(models, name), ()) for name in models.__all__ if name != "imde"}
# The models that `compare` ranks, and that "best" chooses among, if the user does not name any.
USUAL = ("auto", "gm11", "dgm11", "imde1")
BENCHMARKS = ("naive", "drift", "linear_trend")
BEST, BEST_HORIZON, BEST_WINDOWS = "best", 3, 3
SEVERAL_OUTPUTS = ("lotka_volterra", "mgm", "mnbgm", "smgm", "smnbgm")
FILE_OPTIONS = tuple(frames.FileOptions.__annotations__)


def _add_file_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("for a file that is ambiguous").add_argument
    add("--layout", choices=("long", "columns", "rows"), help="long, one series a column, or one series a row")
    add("--id-col", action="append", metavar="COLUMN", help="the column of the series' names; it may be repeated")
    for name, what in (("time", "times"), ("target", "values")):
        add(f"--{name}-col", metavar="COLUMN", help=f"the name or number of the column of {what}")
    add("--exog-cols", nargs="+", metavar="COLUMN", help="drivers; future rows have them and no value")
    add("--sheet", help="the sheet of a workbook, or the file in a zip")
    add("--encoding", help="such as utf-8, cp1252 or gbk")
    add("--delimiter", help="one character, or 'tab'")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--missing", nargs="+", metavar="CODE", help="the numbers that stand for a missing value, or none")
    add("--day-first", action="store_true", default=None, help="01/02/2024 is 1 February")
    add("--month-first", action="store_false", dest="day_first", default=None, help="01/02/2024 is 2 January")


def _add_command(commands: Any, name: str, purpose: str, plot: str | None = None) -> Callable[..., object]:
    """Add a subcommand that reads a file, with the flags that all such subcommands share.

    `plot` says what `--plot` draws. A subcommand that has that flag needs to be told how far ahead to look.

    Returns:
        The subcommand's `add_argument`, with which the caller can add further flags.
    """
    command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
    add = command.add_argument
    add("file", type=Path, help="CSV, TSV, xlsx or Parquet, or a .gz or .zip of one")
    ahead = command.add_mutually_exclusive_group(required=plot is not None).add_argument
    ahead("--horizon", type=int, metavar="N", help="how many steps ahead")
    if name != "compare":
        ahead("--until", metavar="TIME", help="the last time, such as 2030 or 2030-06")
    add(
        "--model",
        action="append",
        metavar="NAME",
        help="see 'jaxgrey models'; arguments follow a colon, as in fgm11:0.7, and fgm11:auto tunes one. It may be "
        "repeated. 'best' chooses for each series, among the other models if two or more are named",
    )
    written = (
        "an .html or .xlsx file" if name == "report" else "write .csv, .tsv, .xlsx or .parquet instead of printing"
    )
    add("--output", type=Path, metavar="FILE", help=written)
    add("--season", type=float, metavar="N", help="the steps in a seasonal cycle, such as 4, 12 or 52.18")
    add("--low", type=float, metavar="VALUE", help="a floor for the data and the forecasts, such as 0")
    add("--high", type=float, metavar="VALUE", help="a ceiling, such as 100 for percentages")
    add("--pool", nargs="*", metavar="COLUMN", help="let all the series learn from each other, or those of each value")
    add("--freq", help="the step, if it cannot be inferred: a number, or such as MS, QE, W, B, D, 6h")
    add("--no-cache", action="store_true", help="neither read nor keep compiled code in your cache folder")
    if plot:
        add("--plot", type=Path, metavar="FILE", help=f"save a plot of {plot}, such as out.png")
    if name != "describe":
        add("--level", type=float, nargs="+", metavar="PERCENT", help="intervals, such as 80 95")
        add("--future-exog", metavar="NAME", help="a model that forecasts the drivers, such as auto")
    command.set_defaults(plot=None, future_exog=None)
    _add_file_flags(command)
    return add


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxgrey", description="Forecast short time series with grey models.")
    parser.add_argument("--version", action="version", version=version("jaxgrey"))
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("models", help="list the models")
    add = _add_command(commands, "forecast", "forecast the series in a file", "the first 12 series")
    add("--method", choices=("model", "conformal"), default="model", help="how the intervals are found")
    add("--total", nargs="*", metavar="COLUMN", help="give the sum of all the series, or of those of each value")
    add("--cumulative", action="store_true", help="make the totals running sums")
    add = _add_command(commands, "compare", "rank models by a backtest on the series in a file", "the errors by step")
    add("--windows", type=int, default=3, metavar="N", help="how many origins to forecast from; by default 3")
    _add_command(commands, "describe", "give the parameters and diagnostics of each series in a file")
    add = _add_command(commands, "report", "write a case study of the series in a file, beside simple benchmarks")
    add("--test", type=int, default=3, metavar="N", help="how many of the last values to hold out; by default 3")
    return parser


def _model(text: str) -> tuple[str, Model]:
    """Build a model from a value of `--model`, such as `gpm` or `gpm:3`, and return its name and the model."""
    name, _, given = text.lower().partition(":")
    if name not in MODELS:
        raise ValueError(f"--model must be one of {', '.join([*MODELS, BEST])}; got {name!r}")
    build, fixed = MODELS[name]
    if name in SEVERAL_OUTPUTS:
        raise ValueError(f"{name} has several outputs, so it runs from Python: see jg.frames.forecast")
    try:
        words, options = list(filter(None, given.split(","))), list(inspect.signature(build).parameters.values())
        tuned = {k: options[k] for k, word in enumerate(words[: len(options)]) if word == "auto"}
        numbers = [
            tuned[k].default if k in tuned else int(v) if v.lstrip("-").isdigit() else float(v)
            for k, v in enumerate(words)
        ]
        if tuned:
            return name, jaxgrey.Refined(build(*fixed, *numbers), [one.name for one in tuned.values()])
        if name == "discrete_verhulst":
            numbers = list(map(bool, numbers))
        return name, build(numbers) if numbers and name == "grey_markov" else build(*fixed, *numbers)
    except (TypeError, ValueError) as error:
        raise ValueError(f"--model {text}: {error}. Arguments follow a colon, as in fourier_gm:12,2") from None


def _models(args: argparse.Namespace) -> dict[str, Model]:
    """Build the models that the command asks for, in a dict whose keys name their columns.

    If one model is given several times with different arguments, the arguments stay in the names, as in `fgm11:0.7`.
    """
    given = args.model or (USUAL if args.command in ("compare", "report") else ["auto"])
    texts = list(dict.fromkeys(text.lower() for text in given))
    built = {text: _model(text) for text in texts if text != BEST}
    names = [name for name, _ in built.values()]
    named = {name if names.count(name) == 1 else text: model for text, (name, model) in built.items()}
    for name, model in named.items():
        if model.traits.lags and not args.exog_cols:
            raise ValueError(f"{name} needs drivers: name them with --exog-cols")
    if BEST in texts:
        among = named if len(named) > 1 else dict(map(_model, USUAL))
        among = {name: with_options(model, None, bool(args.exog_cols), None, None) for name, model in among.items()}
        named[BEST] = Best(among, min(max(args.horizon or BEST_HORIZON, 1), BEST_HORIZON), BEST_WINDOWS, "mase")
    if args.exog_cols and not any(model.traits.lags or isinstance(model, Auto) for model in named.values()):
        raise ValueError(f"{' and '.join(named)} take{'s' * (len(named) == 1)} no --exog-cols")
    return named


def _options(args: argparse.Namespace, data: Any) -> dict[str, Any]:
    """The options of the frame functions, for the frame that was read: its ids, `ds`, `y` and any drivers."""
    freq = float(args.freq) if args.freq and args.freq.replace(".", "", 1).isdigit() else args.freq
    ds = data.columns.index("ds")
    options = {"freq": freq, "season": args.season, "low": args.low, "high": args.high, "id_col": data.columns[:ds]}
    return options | {
        "exog_cols": data.columns[ds + 2 :] or None,
        "pool": args.pool is not None and (args.pool or True),
    }


def _answer(args: argparse.Namespace, named: dict[str, Model], data: Any) -> tuple[Any, Callable[[], Any]]:
    """Compute the table that a subcommand writes, and return it with a function that draws the subcommand's plot."""
    options = _options(args, data)
    if args.command == "describe":
        return frames.describe(named, data, args.horizon, until=args.until, **options), lambda: None
    options["future_exog"] = args.future_exog and _model(args.future_exog)[1]
    if args.command == "compare":
        table = frames.compare(named, data, args.horizon, args.windows, level=args.level, **options)
        return table, lambda: frames.plot_errors(named, data, args.horizon, args.windows, **options)
    how = {"until": args.until, "future_exog": options.pop("future_exog")}
    if args.total is None:
        table = frames.forecast(named, data, args.horizon, args.level, method=args.method, **how, **options)
    else:
        fits = frames.fit(named, data, **options)
        table = fits.total(args.horizon, args.level, by=args.total, cumulative=args.cumulative, **how)
    if all(table[name].is_nan().all() for name in named):
        raise ValueError("no series could be forecast" if args.total is None else "no total could be forecast")
    draw = functools.partial(frames.plot, named, data, args.horizon, args.level or (80, 95), method=args.method)
    return writer.with_plain_dates(table), functools.partial(draw, **how, **options)


def _run(args: argparse.Namespace) -> None:
    """Run a subcommand that reads a file, and print or write its results."""
    named = _models(args)
    if args.command == "report":
        args.output = args.output or Path(args.file.name.partition(".")[0] + "-report.html")
        if args.output.suffix.lower() not in (".html", ".htm", ".xlsx"):
            raise ValueError(f"a report is written as .html or .xlsx; got {args.output.name}")
    written = [path.resolve() for path in (args.output, args.plot) if path]
    if args.file.resolve() in written:
        raise ValueError(f"that would overwrite the input, {args.file}")
    if len(set(written)) < len(written):
        raise ValueError("--output and --plot name the same file")
    if args.command == "forecast" and (args.cumulative if args.total is None else args.method == "conformal"):
        raise ValueError("--cumulative needs --total, and --total takes no --method conformal")
    if args.output and args.command != "report":
        writer.check_format(args.output)
    cache.use_cache(not (args.no_cache or os.environ.get("JAXGREY_NO_CACHE")))
    with contextlib.ExitStack() as stack:
        output, picture = (path and stack.enter_context(writer.replacing(path)) for path in (args.output, args.plot))
        data = frames.read(args.file, backend="polars", **{option: getattr(args, option) for option in FILE_OPTIONS})
        if output and args.command == "forecast" and args.total is None:
            writer.check_rows(args.output.name, data.n_unique(_options(args, data)["id_col"]) * (args.horizon or 1))
        if picture or (args.command == "report" and args.output.suffix.lower() != ".xlsx"):
            require("matplotlib", "plot").use("Agg")
        if args.command == "report":
            from jaxgrey._report import write_report

            forecaster = args.future_exog and _model(args.future_exog)[1]
            write_report(output, args, named | dict(map(_model, BENCHMARKS)), data, forecaster, _options(args, data))
        else:
            result, draw = _answer(args, named, data)
        if picture:
            with warnings.catch_warnings(action="ignore", category=FitWarning):  # computing the table already gave them
                axes = draw()
            getattr(axes, "flat", [axes])[0].figure.savefig(picture, dpi=130, format=args.plot.suffix[1:] or "png")
        if output and args.command != "report":
            writer.write_file(result, output, args.output.name)
    for path in filter(None, (args.output, args.plot)):
        log.info("wrote %s", path)
    if not args.output:
        writer.print_table(result)


def _list_models() -> None:
    """Print the name of each model with the first line of its docstring."""
    for name, (build, fixed) in MODELS.items():
        summary = (build.__doc__ or "").splitlines()[0]
        if fixed:
            summary = summary.replace("k - 1", str(fixed[0] - 1)).replace(" k", f" {fixed[0]}")
        print(f"{name:19}{summary}{' From Python only.' * (name in SEVERAL_OUTPUTS)}")


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Log a warning as one line, unless it is about a damaged cache entry that could be removed."""
    if not cache.mends(str(message)):
        log.warning("warning: %s", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with the given arguments, or else with those of `sys.argv`, and return its exit status."""
    args = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(**({"errors": "backslashreplace"} if sys.stdout.isatty() else {"encoding": "utf-8"}))
    handler = logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(action="always", category=FitWarning):
            warnings.showwarning = _show_warning
            _list_models() if args.command == "models" else _run(args)
        sys.stdout.flush()
    except BrokenPipeError:  # the program that reads the output, such as `head`, has stopped reading
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, TypeError, ImportError, OSError) as error:
        log.error("error: %s", error)
        return 1
    finally:
        log.removeHandler(handler)
    return 0


def _stop(number: int, _: object) -> None:
    """End the process on a signal. An exception could surface inside a library that would print it."""
    for draft in list(getattr(sys.modules.get("jaxgrey._files.writer"), "DRAFTS", ())):
        draft.unlink(missing_ok=True)
    os._exit(128 + number)


def command() -> None:
    """Run `main` as the whole process, and exit.

    Garbage collection is turned off and Python's usual shutdown is skipped, because collecting and tearing down JAX's
    many objects would make a run about a quarter longer.
    """
    gc.disable()
    for name in {"SIGINT", "SIGTERM", "SIGHUP"} & signal.Signals.__members__.keys():
        if signal.getsignal(signal.Signals[name]) != signal.SIG_IGN:
            signal.signal(signal.Signals[name], _stop)
    try:
        status = main()
    except SystemExit as stop:
        status = int(stop.code or 0)
        sys.stdout.flush()  # the help or the version
    sys.stderr.flush()
    os._exit(status)


if __name__ == "__main__":
    command()
