"""`jg.frames.read` beside `pandas.read_csv`, which is told the file's conventions."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import fresh, medians, run, series, target

import jaxgrey as jg

ROWS = 200_000
# What pandas is told, the lines above the heading, and the most time over that of pandas.
STYLES = {
    "clean": ({}, "", 3),
    "titles, semicolons, decimal commas": ({"sep": ";", "decimal": ","}, "Table 1: supply\nin tonnes\n", 3),
}
GROWTH = (
    "import jaxgrey as jg, timing; jg.frames.read('../examples/supply.csv'); before = timing.peak_megabytes();"
    "jg.frames.read({!r}); print(timing.peak_megabytes() - before)"
)


def write(path, rows, options, title):
    size = rows // 10
    df = pd.DataFrame(
        {"id": np.repeat([f"s{i}" for i in range(size)], 10), "year": np.tile(np.arange(2011, 2021), size)}
    )
    path.write_text(title + df.assign(value=series(size, 10).ravel().round(4)).to_csv(index=False, **options))
    return str(path)


def reading():
    """a long CSV of 200,000 rows, and one of ten times as many"""
    with tempfile.TemporaryDirectory() as folder:
        for name, (options, title, most) in STYLES.items():
            small, large = (write(Path(folder, f"{rows}.csv"), rows, options, title) for rows in (ROWS, 10 * ROWS))
            calls = {
                "ours": partial(jg.frames.read, small),
                "pandas": partial(pd.read_csv, small, skiprows=title.count("\n"), **options),
                "large": partial(jg.frames.read, large),
            }
            assert np.allclose(np.sort(calls["ours"]()["y"]), np.sort(calls["pandas"]()["value"]))
            seconds = medians(calls, 3)
            print(f"    seconds: jaxgrey {seconds['ours']:.3f}, pandas {seconds['pandas']:.3f}")
            target(f"{name}: our time over pandas'", seconds["ours"] / seconds["pandas"], most=most)
            target("time at ten times the rows", seconds["large"] / seconds["ours"], most=12)
            target(
                "memory at ten times the rows", fresh(GROWTH.format(large))[0] / fresh(GROWTH.format(small))[0], most=12
            )


if __name__ == "__main__":
    run(reading)
