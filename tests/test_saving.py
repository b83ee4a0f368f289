"""`save` and `load`.

`python tests/test_saving.py` writes the files in `tests/data/saved`, which every later release must open. Add files
when the format gains something, and never write the old ones again.
"""

import io
import json
import pickle
import zipfile
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import stored
from common import DATA, WATER, bend, close, growing, line_terms, power_of, squared_error
from hypothesis import given, settings, strategies as st
from presets import HORIZON, data

import jaxgrey as jg

GIVEN = [bend, line_terms, power_of, squared_error]
MODELS = stored.MODELS | {
    "bounded": jg.Bounded(jg.Auto(), 0, 1e3),
    "driven": jg.WithDrivers(jg.Seasonal(jg.Auto(), 2.5)),
    "refined": jg.Refined(jg.Grey(), "background", steps=5),
    "robust": jg.Grey(estimator=jg.Huber()),
    "sparse": jg.IntegralMatching(jg.Polynomial(2), estimator=jg.Sparse()),
    "named": jg.Best({"a": jg.Grey(), "b": jg.Auto()}),
    "accumulation": jg.Bernoulli(0.5, accumulation=jg.core.DampedSum(0.9)),
}
WRAPS = [lambda m: m, jg.Shifted, jg.Rolling, lambda m: jg.Seasonal(m, 4), lambda m: jg.Combination([m, m], [1, 2])]
SAVED = DATA / "saved"


def back(thing, folder, given=GIVEN):
    jg.save(folder / "thing", thing)
    return jg.load(folder / "thing", given)


def identical(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert type(a) is type(b)
        np.testing.assert_array_equal(a, b, strict=True)


@settings(max_examples=60)
@given(st.sampled_from(list(MODELS)), st.sampled_from(WRAPS), st.floats(0.5, 1))
def test_any_model_comes_back(tmp_path_factory, name, wrap, factor):
    model = jax.tree.map(lambda leaf: leaf * factor, wrap(MODELS[name]))
    identical(back(model, tmp_path_factory.getbasetemp()), model)


def test_every_model_comes_back(tmp_path):
    identical(back(MODELS, tmp_path), MODELS)


@pytest.mark.parametrize("name", ["auto", "equation", "best", "bounded"])
@pytest.mark.filterwarnings("ignore::jaxgrey.FitWarning")
@settings(max_examples=4)
@given(st.lists(st.one_of(st.floats(0.5, 2), st.just(np.nan)), min_size=12, max_size=12))
def test_any_fit_comes_back(tmp_path_factory, name, factors):
    (x, drivers), model = data(MODELS[name]), MODELS[name]
    x[0] = (x[0].T * factors).T
    fit = jg.fit(model, x, exog=drivers.get("exog"))
    found, future = back(fit, tmp_path_factory.getbasetemp()), {"future_exog": drivers.get("future_exog")}
    identical(found, fit)
    close(found.forecast(HORIZON, **future), fit.forecast(HORIZON, **future))


@pytest.mark.filterwarnings("ignore::jaxgrey.FitWarning")
@given(
    st.dictionaries(st.text(min_size=1, max_size=4), st.integers(1, 12), min_size=1, max_size=4),
    st.sampled_from([np.arange(2001, 2013), pd.date_range("2020", periods=12, freq="MS", tz="Asia/Tokyo")]),
    st.sampled_from([pd.DataFrame.copy, pl.from_pandas, pa.Table.from_pandas]),
)
def test_any_frame_fit_comes_back(tmp_path_factory, lengths, times, kind):
    parts = [pd.DataFrame({"unique_id": key, "ds": times[:n], "y": WATER[:n]}) for key, n in lengths.items()]
    longest = pd.DataFrame({"unique_id": "longest", "ds": times, "y": WATER})
    fits = jg.frames.fit(jg.Grey(), kind(pd.concat([*parts, longest], ignore_index=True)))
    found = back(fits, tmp_path_factory.getbasetemp())
    assert found.ids == fits.ids and sorted(found.ids) == sorted([*lengths, "longest"])
    expected, forecast = (pl.DataFrame(one.forecast(2)) for one in (fits, found))
    assert forecast.equals(expected)


def test_a_fit_of_every_kind_comes_back(tmp_path):
    fits = pickle.loads((DATA / "format3" / "fits.pickle").read_bytes())
    fits = {name: pickle.loads(fits[name]) for name in stored.KINDS}
    identical(back(fits, tmp_path), fits)


def test_ragged_float32_and_other_results(tmp_path):
    things = [
        jg.fit(jg.Grey(), [WATER, WATER[:7]]),
        jg.fit(jg.Grey(), jnp.array(WATER)),
        jg.backtest(jg.Grey(), WATER, 2),
    ]
    identical(back(things, tmp_path), things)


class Level(NamedTuple):
    value: jax.Array


class Own(jg.Grey):
    pass


def test_the_callers_own_things_are_asked_for_by_name(tmp_path):
    terms, optimizer = lambda t, y: [1, y], optax.adam(0.1)
    things = [jg.Equation(terms), jg.Refined(jg.Grey(), "background", optimizer=optimizer), Own(), Level(np.ones(2))]
    jg.save(path := tmp_path / "own", things)
    with pytest.raises(ValueError, match=r"given=\{'terms': \.\.\., 'optimizer': \.\.\., 'Own': \.\.\., 'Level'"):
        jg.load(path)
    given = {"terms": terms, "optimizer": optimizer, "Own": Own, "Level": Level}
    identical(jg.load(path, given), things)
    with pytest.raises(ValueError, match="gives other values"):
        jg.load(path, given | {"terms": lambda t, y: [1, y**2]})


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    jg.save(path := tmp_path / "fit", jg.Grey(background=0.4))
    with pytest.raises(TypeError, match="expected a model"):
        jg.save(path, pd.DataFrame())

    def full(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match="No space"):
        jg.save(path, jg.Grey())
    assert jg.load(path).background == 0.4 and list(tmp_path.iterdir()) == [path]


def rewritten(path, thing=None, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("contents.json", json.dumps({"format": 1, "needs": [], "thing": None} | (thing or {})))
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_newer_oversized_and_hostile_files_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"format 3.*Upgrade"):
        jg.load(rewritten(tmp_path / "x", {"format": 3}))
    with pytest.raises(ValueError, match="raise max_bytes"):
        jg.load(rewritten(tmp_path / "x", filler=bytes(10**6)), max_bytes=10**5)
    np.save(pickled := io.BytesIO(), np.array([print], object))
    np.lib.format.write_array_header_1_0(
        huge := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    nodes = [{"class": name, "state": {"dict": []}} for name in ("save", "os.system", "__builtins__")]
    for node, content in [
        *((node, b"") for node in nodes),
        *(({"array": 0, "as": "numpy"}, one.getvalue()) for one in (pickled, huge)),
    ]:
        with pytest.raises(ValueError, match="is damaged"):
            jg.load(rewritten(tmp_path / "x", {"thing": node}, **{"0.npy": content}))


def test_a_damaged_file_is_refused_or_is_whole(tmp_path):
    jg.save(path := tmp_path / "fit", fit := jg.fit(jg.Grey(), WATER))
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in rng.integers(len(whole), size=200):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :] * bool(place % 4))
        try:
            identical(jg.load(path), fit)
        except ValueError as error:
            refused += str(path) in str(error)
    assert refused > 130


def _things():
    x, months = growing(1, 3, 12), pd.date_range("2020", periods=12, freq="MS")
    df = pd.DataFrame({"unique_id": np.repeat(["a", "b", "c"], 12), "ds": np.tile(months, 3), "y": x.ravel()})
    fits = {name: jg.fit(MODELS[name], x) for name in ("gm11", "auto", "equation", "best", "seasonal")}
    return {"models": MODELS, "fits": fits, "frame": jg.frames.fit({"gm": jg.Grey(), "auto": jg.Auto()}, df)}


def _forecasts(things):
    table = things["frame"].forecast(HORIZON)
    found = {name: fit.forecast(HORIZON).tolist() for name, fit in things["fits"].items()}
    return found | {"frame": table[["gm", "auto"]].to_numpy().tolist()}


def test_a_file_of_format_1_opens():
    things = jg.load(SAVED / "format1.jaxgrey", GIVEN)
    identical(things["models"]["fgm11"], MODELS["fgm11"])
    assert all(
        jax.tree.structure(model) == jax.tree.structure(MODELS[name]) for name, model in things["models"].items()
    )
    for name, expected in json.loads((SAVED / "format1.json").read_text(encoding="utf-8")).items():
        close(_forecasts(things)[name], expected)
    assert things["frame"].forecast(1)["ds"].tolist() == [pd.Timestamp("2021-01-01")] * 3


if __name__ == "__main__":
    SAVED.mkdir(exist_ok=True)
    jg.save(SAVED / "format1.jaxgrey", things := _things())
    (SAVED / "format1.json").write_text(json.dumps(_forecasts(things)) + "\n", encoding="utf-8")


def test_a_missing_library_is_not_taken_for_damage(tmp_path, monkeypatch):
    import sys

    import polars as pl

    jg.save(tmp_path / "fits", jg.frames.fit(jg.Grey(), pl.DataFrame({"ds": range(12), "y": WATER}), id_col=None))
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ImportError, match="this needs polars"):
        jg.load(tmp_path / "fits")
