"""Intervals for any model."""

import numpy as np
import pytest
from common import WATER, close, growing, several

import jaxgrey as jg

AUTO = jg.Auto()


@pytest.mark.parametrize("model", [AUTO, jg.Grey(), jg.models.gmc1n(outputs=2)], ids=["auto", "grey", "two outputs"])
def test_intervals_are_nested_and_free_of_the_batch(model):
    x = growing(0, 3, 12) if model.outputs is None else np.stack([several(seed, 12, 2) for seed in range(3)])
    exog, future = (several(9, 12, 1), np.ones((6, 1))) if model.traits.lags else (None, None)
    fit = jg.fit(model, x, exog=exog)
    lower, upper = jg.interval(fit, 6, [50, 80, 99], future_exog=future)
    assert np.all(np.diff([*lower[::-1], fit.forecast(6, future_exog=future), *upper], axis=0) > 0)
    close(jg.interval(fit[1], 6, 80, future_exog=future), [lower[1, 1], upper[1, 1]], 1e-12)


@pytest.mark.parametrize("name", ["dggm11", "dgsm11", "sgm11"])
def test_a_seasonal_preset_covers_its_season(name):
    trend, season = 40 * 1.03 ** np.arange(18), np.tile([0.7, 1, 1.4], 6)
    x = (trend + 20 * season if name == "dgsm11" else trend * season) + np.random.default_rng(0).normal(
        0, 0.5, (200, 18)
    )
    lower, upper = jg.interval(jg.fit(getattr(jg.models, name)(3), x[:, :15]), 3, level=80)
    assert np.mean((lower < x[:, 15:]) & (x[:, 15:] < upper)) > 0.7 and np.median(upper - lower) < 10


@pytest.mark.parametrize("walk, least", [(False, 0.88), (True, 0.8)])
def test_intervals_cover_noise_and_model_error(walk, least):
    noise = np.random.default_rng(0).standard_normal((2000, 18))
    x = 40 * np.exp(0.05 * np.arange(18)) + (noise.cumsum(1) if walk else noise)
    lower, upper = jg.interval(jg.fit(jg.Grey(), x[:, :12]), 6, level=90)
    assert least < np.mean((lower < x[:, 12:]) & (x[:, 12:] < upper)) < 0.96


def test_an_interval_from_four_points_is_wide_and_from_three_is_nan():
    lower, upper = jg.interval(jg.fit(jg.Grey(), [10, 12, 11, 13]), 6, level=95)
    assert np.all((upper - lower > 10) & np.isfinite(upper - lower))
    with pytest.warns(jg.FitWarning, match="no degree of freedom"):
        assert np.isnan(jg.interval(jg.fit(jg.Grey(), [10, 12, 11]), 6, level=95)).all()
    with pytest.raises(ValueError, match="percentage"):
        jg.interval(jg.fit(jg.Grey(), WATER), 6, level=0.95)
