"""The noise of a fit, and its likelihood."""

import equinox as eqx
import jax
import numpy as np
import pytest
from common import close, growing, several, slope
from scipy import stats

import jaxgrey as jg


@pytest.mark.parametrize("outputs", [None, 2])
def test_the_likelihood_is_scipys(outputs):
    x = np.stack([several(seed, 12, 2) for seed in range(3)]) if outputs else growing(0, 3, 12)
    x[0, 4], x[2, 1:] = np.nan, np.nan
    with pytest.warns(jg.FitWarning):
        fit = jg.fit(jg.IntegralMatching(outputs=outputs), x)
    for sigma in None, [0.3, 2] if outputs else [0.3, 2, 1]:
        each = np.broadcast_to(fit.sigma if sigma is None else sigma, fit.sigma.shape)
        expected = [np.nansum(stats.norm.logpdf(x[i], fit.fitted[i], each[i])) for i in range(2)]
        close(jg.log_likelihood(fit, sigma), [*expected, -np.inf])


def test_sigma_estimates_the_noise():
    x = jg.simulate(jg.System(0.1, 20.0), np.arange(12), noise=0.5, replications=1000, key=0)
    assert np.mean(jg.fit(jg.Grey(), x).sigma ** 2) == pytest.approx(0.25, rel=0.05)


def test_its_gradient_and_a_solution_that_diverges(x64):
    fit = jg.fit(jg.IntegralMatching(), growing(0, 12))

    def density(values):
        return jg.log_likelihood(eqx.tree_at(lambda f: (f.params.A, f.params.eta), fit, tuple(values[:2])), values[2])

    values, direction = np.array([0.07, 21, 0.8]), np.array([0.1, 1, -0.5])
    close(jax.jit(jax.grad(density))(values) @ direction, slope(density, values, direction), 1e-6)
    assert density(np.array([500.0, 21, 0.8])) == -np.inf
