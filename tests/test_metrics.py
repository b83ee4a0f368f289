import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import close

from jaxgrey import metrics

ACTUAL, PREDICTED = [10, 20, np.nan, -40], [12, 15, 7, -40]


def test_values_skip_gaps():
    close(metrics.ape(ACTUAL, PREDICTED), [20, 25, np.nan, 0])
    close(metrics.mape(ACTUAL, PREDICTED), 15)
    close(metrics.smape(ACTUAL, PREDICTED), 200 * (2 / 22 + 5 / 35) / 3)
    close(metrics.mae(ACTUAL, PREDICTED), 7 / 3)
    close(metrics.rmse(ACTUAL, PREDICTED), np.sqrt(29 / 3))
    close(metrics.mase([ACTUAL] * 2, [PREDICTED] * 2, [[1, 3, 7], [1, 2]]), [7 / 9, 7 / 3])
    close(metrics.mase(ACTUAL, PREDICTED, [1, 3, 7], season=2), 7 / 18)


def test_a_failed_forecast_never_scores_well():
    for metric in (metrics.mape, metrics.smape, metrics.mae, metrics.rmse):
        assert np.isnan(metric([1, 2], [1, np.nan]))
        assert np.isnan(metric([0, 0], [0, np.nan]))


def test_zeros_and_extreme_units():
    assert metrics.ape([0, 0], [0, 1]).tolist() == [0, np.inf]
    assert metrics.smape([0], [0]) == metrics.rmse([3], [3]) == 0
    close(metrics.rmse([3e200, 0], [0, 4e200]), np.sqrt(12.5) * 1e200)


def test_axis_and_shapes():
    close(metrics.mae(np.zeros((3, 2)), [1, 2], axis=-2), [1, 2])
    with pytest.raises(ValueError, match=r"\(3,\) and \(2,\)"):
        metrics.mae([1, 2, 3], [1, 2])


def test_gradient_is_zero_at_a_gap():
    close(
        jax.jit(jax.grad(lambda p: metrics.rmse(jnp.array(ACTUAL), p)))(jnp.array(PREDICTED, float)),
        np.array([2, -5, 0, 0]) / np.sqrt(87),
        1e-5,
    )
