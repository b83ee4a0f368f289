"""Bias, efficiency and standard errors on the paper's two-variable system with independent noise."""

import numpy as np
import pytest
from common import PAPER, WATER, close, slope
from scipy.linalg import expm
from scipy.special import stdtrit

import jaxgrey as jg

A, ETA = np.array(PAPER["simulation"]["A"]), np.array(PAPER["simulation"]["eta"])
TRUTH = np.r_[A.ravel(), ETA]


def path(theta, t):
    return np.array([expm(theta[:4].reshape(2, 2) * s) @ theta[4:] for s in t])


def draws(n, size):
    t = np.linspace(0, 5, n)
    x = path(TRUTH, t)
    sd = x.std(0) / 2.5**2
    return t, sd, x + sd * np.random.default_rng(0).standard_normal((size, n, 2))


@pytest.mark.filterwarnings("ignore::jaxgrey.FitWarning")
def test_the_noise_bias_and_its_cures():
    t, _, x = draws(51, 6000)
    plain = jg.IntegralMatching(outputs=2)

    def bias(model):
        a11 = jg.fit(model, x, t=t).params.A[:, 0, 0]
        assert np.isnan(a11).mean() < 0.002
        return np.nanmedian(a11) - A[0, 0]

    assert bias(plain) == pytest.approx(0.12, abs=0.02)
    assert abs(bias(jg.IntegralMatching(outputs=2, estimator="instrumental"))) < 0.03


def test_the_trajectory_estimator_is_efficient_and_its_intervals_cover():
    t, truth = np.arange(16.0), np.array([-0.2, 20])
    x = truth[1] * np.exp(truth[0] * t) + 0.5 * np.random.default_rng(0).standard_normal((1500, 16))
    fit = jg.refine(jg.IntegralMatching(), x, over="all", t=t)
    errors, stated = np.abs(np.c_[fit.params.A, fit.params.eta] - truth), jg.standard_errors(fit)
    jacobian = np.stack([slope(lambda p: p[1] * np.exp(p[0] * t) / 0.5, truth, e) for e in np.eye(2)], 1)
    bound = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))
    np.testing.assert_allclose(np.median(errors, 0), 0.6745 * bound, rtol=0.1)
    coverage = np.mean(errors < stdtrit(14, 0.975) * np.c_[stated.A, stated.eta], 0)
    assert np.all((coverage >= 0.92) & (coverage <= 0.97))


def test_two_stage_is_least_squares_on_a_local_parabola():
    t = np.arange(12.0)
    smooth = [np.polyfit(t - s, WATER, 2, w=np.exp(-(((t - s) / (0.15 * 11)) ** 2) / 4))[-1] for s in t]
    close(
        jg.forecast(jg.IntegralMatching(estimator="two_stage"), WATER, 3), jg.forecast(jg.IntegralMatching(), smooth, 3)
    )


def test_standard_errors_match_the_spread_of_replications_in_any_units():
    x = 20 * np.exp(0.08 * np.arange(14)) + 0.5 * np.random.default_rng(0).standard_normal((2000, 14))
    fit = jg.fit(jg.Grey(), x * 1e200)
    errors = jg.standard_errors(fit)
    for name, unit in [("A", 1), ("c", 1e200), ("eta", 1e200)]:
        assert np.median(getattr(errors, name) / unit) == pytest.approx(
            np.std(getattr(fit.params, name) / unit), rel=0.1
        )
    with pytest.warns(jg.FitWarning, match="no degree of freedom"):
        assert np.isnan(jg.standard_errors(jg.fit(jg.Grey(), [1, 2, 4])).A)


def test_instruments_are_the_same_for_any_initial_value():
    free, last = (
        jg.fit(jg.IntegralMatching(initial=initial, estimator="instrumental"), WATER)
        for initial in ("estimated", "last")
    )
    close(last.params.A, free.params.A)
    close(last.forecast(3), WATER[-1] * np.exp(free.params.A * np.arange(1, 4)))
