"""The `jaxgrey` command."""

import io
import os
import sys

import openpyxl
import pandas as pd
import pytest
from common import ROOT, WATER, close, python

import jaxgrey as jg
from jaxgrey.__main__ import main

SUPPLY = ROOT / "examples" / "supply.csv"


def forecast(path, *flags):
    return main(["forecast", str(path), "--horizon", "3", "--no-cache", *map(str, flags)])


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "in.csv"
    pd.DataFrame({"=1+1": WATER, "007": 2 * WATER}, pd.Index(range(2004, 2016), name="year")).to_csv(path)
    return path


def test_csv_goes_to_standard_output_and_notes_to_standard_error(file, capsys):
    assert forecast(file, "--model", "IMDE3") == 0
    printed = capsys.readouterr()
    result = pd.read_csv(io.StringIO(printed.out), dtype={"unique_id": str})
    assert result["unique_id"].tolist() == ["007"] * 3 + ["'=1+1"] * 3
    assert result["imde3"].round(2).tolist()[3:] == [71.24, 78.82, 86.81]
    assert "read 2 series, 24 values and 0 missing, from 2004 to 2015" in printed.err


def test_a_terminal_gets_a_table(file, capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    forecast(file, "--model", "imde3")
    assert capsys.readouterr().out.splitlines()[::4] == ["unique_id    ds    imde3", "=1+1       2016  71.2409"]


def test_files_and_a_plot(file, tmp_path):
    assert forecast(file, "--level", 80, 95, "--output", tmp_path / "out.xlsx", "--plot", tmp_path / "out.png") == 0
    rows = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.rows)
    assert [cell.value for cell in rows[0]][2:] == ["auto", "auto-lo-95", "auto-lo-80", "auto-hi-80", "auto-hi-95"]
    assert (rows[4][0].value, rows[4][0].data_type) == ("=1+1", "s")
    close([row[2].value for row in rows[4:]], jg.forecast(jg.Auto(), WATER, 3))
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_drivers_come_from_rows_without_a_value(tmp_path, capsys):
    price = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8, 9, 7, 9]
    pd.DataFrame({"year": range(2004, 2019), "load": [*WATER, None, None, None], "price": price}).to_csv(
        tmp_path / "in.csv", index=False
    )
    assert forecast(tmp_path / "in.csv", "--model", "gmc1n", "--exog-cols", "price") == 0
    exog = [[value] for value in price]
    close(
        pd.read_csv(io.StringIO(capsys.readouterr().out))["gmc1n"],
        jg.forecast(jg.models.gmc1n(), WATER, 3, exog=exog[:12], future_exog=exog[12:]),
    )


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--model", "gm99"], "--model must be one of auto"),
        (["--model", "fourier_gm"], "follow a colon"),
        (["--model", "gpm:10"], "no series could be forecast"),
        (["--model", "imde3", "--plot", "plot.unknown"], "not supported"),
        (["--output", "out.xls"], "cannot write .xls"),
        (["--time-col", "when"], "--time-col must name"),
    ],
)
def test_a_failed_run_leaves_the_output_as_it_was(flags, message, file, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out.csv").write_text("precious")
    assert forecast(file, "--output", "out.csv", *flags) == 1
    assert message in capsys.readouterr().err
    assert (tmp_path / "out.csv").read_text() == "precious"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.csv"]


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz"])
def test_output_may_be_compressed_and_an_id_may_hold_a_carriage_return(name, tmp_path):
    pd.DataFrame({"unique_id": "a\rb", "ds": range(12), "y": WATER}).to_parquet(tmp_path / "in.parquet")
    assert forecast(tmp_path / "in.parquet", "--model", "imde3", "--output", tmp_path / name) == 0
    assert pd.read_csv(tmp_path / name)["unique_id"].tolist() == ["a\rb"] * 3


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="there is no /dev/fd")
def test_an_open_log_is_appended_to(file, tmp_path):
    with (tmp_path / "log").open("a") as log:
        print("earlier", file=log, flush=True)
        assert forecast(file, "--model", "imde3", "--output", f"/dev/fd/{log.fileno()}") == 0
    assert (tmp_path / "log").read_text().splitlines()[:2] == ["earlier", "unique_id,ds,imde3"]


def test_a_missing_extra_gives_the_line_that_installs_it(file, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "polars", None)
    assert forecast(file) == 1
    assert 'pip install ".[cli]"' in capsys.readouterr().err


def test_models_are_listed(capsys):
    assert main(["models"]) == 0
    assert {"auto", "imde3", *jg.models.__all__} - {"imde"} <= {
        line.split()[0] for line in capsys.readouterr().out.splitlines()
    }


@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is moved through XDG_CACHE_HOME")
def test_the_cache_is_in_the_users_folder_and_can_be_turned_off(tmp_path):
    command = ["-m", "jaxgrey", "forecast", SUPPLY, "--horizon", 3, "--model", "gm11"]
    jax_cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    without = python(*command, "--no-cache", XDG_CACHE_HOME=str(tmp_path), **jax_cache)
    assert not any(tmp_path.iterdir())
    assert python(*command, XDG_CACHE_HOME=str(tmp_path)) == without
    entries = {path: path.read_bytes() for path in (tmp_path / "jaxgrey").glob("*-cache")}
    assert entries
    for path, content in entries.items():
        path.write_bytes(content[:50])
    assert python(*command, XDG_CACHE_HOME=str(tmp_path)) == without
    assert all(path.stat().st_size > 50 for path in entries)


def test_pools_and_totals_up_to_a_time(tmp_path, capsys):
    rows = [(kind, k, 2004 + i, k * y) for kind in ("=gas", "oil") for k in (1, 2, 3) for i, y in enumerate(WATER[k:])]
    (df := pd.DataFrame(rows, columns=["kind", "town", "ds", "y"])).to_csv(tmp_path / "in.csv", index=False)
    flags = "--id-col kind --id-col town --until 2016 --pool kind --total kind --level 80"
    assert main(["forecast", str(tmp_path / "in.csv"), *flags.split()]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert found[["kind", "ds"]].values.tolist() == [[kind, ds] for kind in ("'=gas", "oil") for ds in (2015, 2016)]
    expected = jg.frames.fit(jg.Auto(), df, id_col=["kind", "town"], pool="kind").total(2, 80, by="kind")
    close(found.iloc[:, 2:], expected.iloc[:, 2:])
