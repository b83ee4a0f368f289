"""The numerical routines against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import close
from scipy.linalg import expm

from jaxgrey._numerics.accumulate import fractional_sum
from jaxgrey._numerics.exponential import phi
from jaxgrey._numerics.lstsq import least_squares
from jaxgrey._numerics.order import marked_rows, median
from jaxgrey.metrics import rmse

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("d, order", [(1, 1), (1, 4), (1, 11), (2, 3), (6, 1)])
def test_phi_functions_are_blocks_of_an_augmented_exponential(d, order):
    sizes = np.array([0, 1e-12, 1e-4, 0.3, 0.51, 1, 2.1, 5.6, 12])
    z = np.random.default_rng(0).choice([-1.0, 1.0], (2 * len(sizes), d, d)) * np.r_[sizes, -sizes][:, None, None] / d
    found = jax.jit(phi, static_argnums=1)(z, order)
    for i, matrix in enumerate(z):
        augmented = np.eye(d * (order + 1), k=d)
        augmented[:d, :d] = matrix
        for block, expected in zip(found, np.split(expm(augmented)[:d], order + 1, 1), strict=True):
            np.testing.assert_allclose(block[i], expected, rtol=0, atol=1e-12 * np.abs(expected).max() + 1e-16)


def test_exponential_of_badly_scaled_matrices():
    found = np.asarray(
        jax.jit(phi, static_argnums=1)(np.array([[[-0.1, 7.1e5], [0, 0]], [[-300, 0], [0, 1e-3]]]), 0)[0]
    )
    np.testing.assert_allclose(found[0], [[np.exp(-0.1), -7.1e6 * np.expm1(-0.1)], [0, 1]], rtol=1e-14)
    np.testing.assert_allclose(found[1], np.diag(np.exp([-300, 1e-3])), atol=1e-15)


@pytest.mark.parametrize("k", [4, 12])
def test_least_squares_drops_the_later_of_dependent_columns(k):
    rng = np.random.default_rng(0)
    design, target, weights = rng.normal(size=(k, 30)), rng.normal(size=30), rng.uniform(0, 1, 30)
    design[2] = 3 * design[0] - design[1]
    found = jax.jit(least_squares)(list(design), [target], weights)
    kept = np.delete(design, 2, 0).T * np.sqrt(weights)[:, None]
    close(found.coefficients[0], np.insert(np.linalg.lstsq(kept, target * np.sqrt(weights))[0], 2, 0), 1e-13)
    unit = kept / np.linalg.norm(kept, axis=0)
    close(found.condition, np.linalg.norm(unit) * np.linalg.norm(np.linalg.pinv(unit)))
    assert found.dropped


@pytest.mark.parametrize("n", [9, 100])
def test_selection_and_median(n):
    rng = np.random.default_rng(0)
    for _ in range(20):
        values, marks = rng.integers(0, 5, n).astype(float), np.r_[rng.random(n - 1) < 0.6, True]
        assert jax.jit(median)(values, marks, 0) == np.median(values[marks])
        rows, count = jax.jit(marked_rows)(marks)
        assert rows.tolist() == np.pad(np.flatnonzero(marks), (0, n - count), "edge").tolist()


@pytest.mark.parametrize("order", [0.6, -0.6, 1.0])
def test_a_long_fractional_sum_keeps_the_digits_of_its_early_rows(order, x64):
    k = np.arange(1500)
    x, weights = np.c_[1.02**k, np.cos(k)], np.cumprod(np.r_[1, (k[1:] + order - 1) / k[1:]])
    found = np.asarray(jax.jit(fractional_sum)(x, order))
    np.testing.assert_allclose(found[:, 0], np.convolve(x[:, 0], weights)[:1500], rtol=1e-10)
    close(found[:, 1], np.convolve(x[:, 1], weights)[:1500], 1e-12)


@pytest.mark.parametrize("xp", [np, jnp])
def test_the_scaling_in_rmse_keeps_an_infinite_error_infinite(xp):
    predicted = xp.array([[np.inf, 2.0], [np.inf, np.nan], [4.0, 5.0]])
    np.testing.assert_array_equal(
        (rmse if xp is np else jax.jit(rmse))(xp.array([1.0, 2.0]), predicted), [np.inf, np.nan, 3.0]
    )
