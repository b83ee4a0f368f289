"""The future enters no backtest unless the caller says that it is known."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from common import growing

import jaxgrey as jg

GM, X = jg.Grey(), growing(1, 3, 12)
FRAME = pd.DataFrame({"unique_id": np.repeat(["a", "b", "c"], 12), "ds": np.tile(np.arange(12), 3), "y": X.ravel()})


@pytest.mark.parametrize("verb", [jg.frames.compare, jg.frames.backtest, jg.frames.plot_errors, jg.frames.tune])
def test_a_column_that_nobody_named_is_not_known_ahead(verb):
    with pytest.raises(ValueError, match=r"future of the columns \['tax'\]"):
        verb(jg.models.dgm1n(), FRAME.assign(tax=0.2 * FRAME["y"]), horizon=2)


def test_a_comparison_says_what_was_known_ahead():
    models, df = {"gm": GM, "driven": jg.models.gmc1n()}, FRAME.assign(tax=0.2 * FRAME["y"], other=1.0)
    table = jg.frames.compare(models, df, 2, exog_cols="tax").set_index("model")
    assert table["known_ahead"].to_dict() == {"driven": "tax", "gm": "", "naive": ""}
    assert not jg.frames.compare(models, df.drop(columns="other"), 2, future_exog=GM)["known_ahead"].str.len().any()


def test_values_that_have_seen_the_future_are_refused_wherever_they_have_been(tmp_path):
    batch, lone = (jg.refine(GM, x, "background") for x in (X, X[0]))
    jg.save(tmp_path / "model", lone.model)
    for model in (
        batch.model,
        pickle.loads(pickle.dumps(lone.model)),
        pickle.loads(pickle.dumps(batch))[0].model,
        copy.deepcopy(lone.model),
        jg.load(tmp_path / "model"),
        dataclasses.replace(lone.model, initial="last"),
        jg.fit(lone.model, X).model,
    ):
        with pytest.raises(ValueError, match=r"jg\.Refined"):
            jg.backtest(model, X, 2)
    for call in (
        lambda: jg.Best([GM, jg.Shifted(lone.model)]),
        lambda: jg.tune(lone.model, X),
        lambda: jg.interval(batch, 1, 50, method="conformal"),
        lambda: jg.frames.backtest(lone.model, FRAME, 2),
        lambda: jg.frames.forecast(batch.model, FRAME, 2),
        lambda: jg.frames.fit(jg.Grey(discount=[0.5, 0.7, 0.9]), FRAME),
    ):
        with pytest.raises(ValueError, match=r"jg\.Refined"):
            call()
    assert np.isfinite(jg.backtest(jg.Grey(background=np.array(batch.model.background)), X, 2).forecast).all()


def test_a_tuned_model_is_backtested_only_on_values_that_it_has_not_seen(tmp_path):
    whole, early = (jg.tune(jg.Grey(background=1), x, "background", 2, steps=1) for x in (X, X[:, :8]))
    jg.save(tmp_path / "model", whole)
    for model in (whole, pickle.loads(pickle.dumps(whole)), jg.load(tmp_path / "model"), jg.Shifted(whole)):
        for x in (X, X[1], X[:, :10], np.c_[X, X[:, -1]]):
            with pytest.raises(ValueError, match="without the last 4 rows"):
                jg.backtest(model, x, 2)
    with pytest.raises(ValueError, match="without the last 5 rows"):
        jg.frames.compare(early, FRAME, 3)
    assert np.isfinite([jg.backtest(early, X, 2).forecast, jg.backtest(whole, growing(2, 3, 12), 2).forecast]).all()
