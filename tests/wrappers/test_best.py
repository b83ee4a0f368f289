"""The best of several models."""

import numpy as np
import pytest
from common import PAPER, WATER, close

import jaxgrey as jg
from jaxgrey import models

IMDE = [models.imde(k) for k in range(1, 6)]


def test_best_makes_the_papers_choice_and_each_series_its_own():
    water, steady = np.array(PAPER["water"]["values"]), 3 * 1.1 ** np.arange(15) + 2 * np.arange(15)
    with pytest.warns(jg.FitWarning, match="1 TOO_SHORT"):
        fit = jg.fit(jg.Best(IMDE), [water, steady, water[:4], [1.0]])
    assert fit.params.chosen.tolist() == [2, 2, 0, -1]
    assert fit.status.tolist()[:3] == [jg.Status.OK, jg.Status.OK, jg.Status.DEGENERATE]
    close(fit.params.losses[0], [jg.metrics.mape(water[12:], jg.forecast(model, WATER, 3)) for model in IMDE])
    close(fit.forecast(3)[0], jg.forecast(IMDE[2], water, 3))
    assert "chose models[2]" in fit[0].summary()


def test_best_scores_the_windows_of_a_backtest_and_gives_a_near_tie_to_the_earlier():
    x, members = (
        np.where(np.arange(12) == 7, np.nan, WATER),
        [jg.Grey(), jg.Grey(background=0.4999), jg.Grey(background=0.5001)],
    )
    params = jg.fit(jg.Best(members, 2, windows=2, loss="mae"), x).params
    close(params.losses, [np.abs(jg.backtest(model, x, 2, 2).errors).mean() for model in members])
    assert params.chosen == 0 != params.losses.argmin()
