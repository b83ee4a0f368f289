"""Hyperparameters for a panel."""

import numpy as np
import oracle
import pytest
from common import growing
from scipy.optimize import minimize_scalar

import jaxgrey as jg
from jaxgrey import models

GM = models.gm11()


def panel_loss(x, background):
    errors = [
        np.abs(oracle.gm11(row[:stop], 2, background)[-2:] - row[stop : stop + 2]).mean()
        / np.abs(np.diff(row[:stop])).mean()
        for row in x
        for stop in (8, 9, 10)
    ]
    return np.mean(errors)


def test_tuning_minimises_the_error_of_forecasts_that_see_only_the_past():
    x = growing(0, 8, 12, noise=0.005) * np.exp(0.2 * np.arange(12))
    tuned = jg.tune(jg.Grey(background=0.9), x, horizon=2)
    assert type(tuned) is jg.Grey
    best = minimize_scalar(lambda b: panel_loss(x, b), bounds=(0, 1), options={"xatol": 1e-8})
    assert panel_loss(x, tuned.background) == pytest.approx(best.fun, rel=2e-3)
    assert tuned.background == pytest.approx(best.x, abs=2e-3)
    crowded = jg.tune(jg.Grey(background=0.9), [*x, [1.0], [np.inf] * 12, [np.nan] * 5], horizon=2)
    assert crowded.background == pytest.approx(tuned.background, abs=1e-9)


def test_tuning_reads_later_values_only_as_targets():
    x = growing(0, 8, 12)
    changed = np.c_[x[:, :10], 1e6 * x[:, 10:]]

    def tuned(data):
        return jg.tune(GM, data, horizon=2, windows=1, loss=blind, steps=10).background

    def blind(actual, forecast):
        return (forecast - 5) ** 2

    assert tuned(x) == tuned(changed) != 0.5


def test_tuning_needs_a_window():
    with pytest.raises(ValueError, match="no series has a window"):
        jg.tune(GM, [[1.0, 2, 3]], horizon=2)


@pytest.mark.parametrize("n", [7, 14])
def test_values_that_do_not_win_on_other_windows_are_not_taken(n):
    x = 100 * 1.05 ** np.arange(n) * np.random.default_rng(0).normal(1, 0.002, (9, n))
    # The series that are tuned on grow faster at the end. The windows, or the short series, that check it do not.
    x[np.arange(9) % 3 < 2 + (n > 7), -4:] *= 1.05 ** np.arange(1, 5)
    with pytest.warns(jg.FitWarning, match="kept the values"):
        assert jg.tune(GM, x, horizon=2).background == 0.5
