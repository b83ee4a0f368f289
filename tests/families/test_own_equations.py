"""Models without a peer case: each recovers the parameters of its own equation, and agrees with SciPy."""

import numpy as np
import oracle
import pytest
from common import WATER, close, several
from scipy.optimize import fsolve
from scipy.special import binom

import jaxgrey as jg
from jaxgrey import models

N, H = 12, 3
K = np.arange(1.0, N + H + 1)
DRIVERS = several(3, N + H, 2)
U = np.cumsum(DRIVERS, 0)
EXOG, FUTURE = {"exog": DRIVERS[:N]}, {"future_exog": DRIVERS[N:]}
A2, B2 = np.array([[-0.1, 0.05], [0.08, -0.2]]), np.array([[0.9, -0.2], [0.1, 0.7]])


def own_data(rate, start, background=0.5):
    """x that satisfies the difference equation x[k] = rate(k, z[k]) exactly, with k counted from 0."""
    y = [np.atleast_1d(start).astype(float)]
    for k in range(1, N + H):
        step = fsolve(
            lambda x, k=k: x - rate(k, y[-1] + (1 - background) * x), 0.1 * y[-1], xtol=1e-14, full_output=True
        )[0]
        y.append(y[-1] + step)
    return np.diff(y, axis=0, prepend=0).squeeze()


def waves(t):
    return np.array([np.sin(2 * np.pi * t / 5), np.cos(2 * np.pi * t / 5)])


OWN = {
    "ngm11k": (models.ngm11k(), lambda k, z: -0.2 * z + 3 * K[k], 4, {"A": -0.2, "B": [3], "c": 0}),
    "fourier_gm": (
        models.fourier_gm(5),
        lambda k, z: 0.05 * z + [1, -2] @ (waves(K[k]) + waves(K[k - 1])) / 2 + 9,
        4,
        {"A": 0.05, "B": [1, -2], "c": 9},
    ),
    "nbgm1n": (
        models.nbgm1n([0.5, 1.3]),
        lambda k, z: -0.3 * z + [2, 0.4] @ U[k] ** [0.5, 1.3],
        4,
        {"A": -0.3, "B": [2, 0.4]},
    ),
    "mgm": (models.mgm(2), lambda k, z: A2 @ z + [3, 1], [4, 1], {"A": A2, "c": [3, 1]}),
    "mnbgm": (models.mnbgm(2, 0.5), lambda k, z: A2 @ z + B2 @ z**0.5, [4, 1], {"A": A2, "B": B2}),
    "lotka_volterra": (
        models.lotka_volterra(self_interaction=True),
        lambda k, z: z * ([0.5, 0.3] - np.array([0.01, 0.004]) * z[::-1] - np.array([0.02, 0.01]) * z),
        [4, 1],
        {"A": np.diag([0.5, 0.3]), "B": [[-0.01, -0.02], [-0.004, -0.01]]},
    ),
    "estimated power": (
        models.nbgm11("estimated"),
        lambda k, z: -0.1 * z + 2 * z**0.65,
        4,
        {"A": -0.1, "B": [2], "power": 0.65},
    ),
}


@pytest.mark.parametrize("name", OWN)
def test_recovers_its_own_parameters(name):
    model, rate, start, expected = OWN[name]
    x = own_data(rate, start)
    fit = jg.fit(model, x[:N], **(EXOG if model.traits.lags else {}))
    for key, value in expected.items():
        close(getattr(fit.params, key), value, 1e-7)
    if model.traits.regular_only:
        close(fit.forecast(H, **FUTURE), x[N:])
    elif name in ("mnbgm", "lotka_volterra"):
        y = oracle.solve(lambda t, y: rate(0, y), np.atleast_1d(start), K)
        close(np.r_[fit.fitted, fit.forecast(H)], np.diff(y, axis=0, prepend=0).squeeze(), 1e-8)


def test_ngm11k_agrees_with_the_oracle():
    expected = oracle.grey(WATER[:, None], K, lambda t: np.array([t]), intercept=False, sampling="right")
    close(jg.forecast(models.ngm11k(), WATER, H), expected.values[N:, 0])


def test_dgm_is_exact_for_a_geometric_series_and_is_a_recursion():
    close(jg.forecast(models.dgm11(), 3 * 1.4 ** K[:N], H), 3 * 1.4 ** K[N:])
    y = list(np.cumsum(WATER))
    b1, b2 = np.polyfit(y[:-1], y[1:], 1)
    close(jg.forecast(models.dgm11(), WATER, H), ((b1 - 1) * WATER[0] + b2) * b1 ** (K[N:] - 2))
    with pytest.raises(jg.FitError, match="regular grid"):
        jg.forecast(models.dgm11(), WATER, future_t=[13, 14, 15.5])


def test_the_exponential_background_is_exact_for_an_exponential():
    model = jg.Grey(background="exponential")
    fit = jg.fit(model, 3 * np.exp(0.6 * K[:N]))
    close(fit.params.A, 0.6)
    close(fit.forecast(H), 3 * np.exp(0.6 * K[N:]))
    x, before = WATER[1:], WATER[:-1]
    z = np.cumsum(WATER)[1:] + x / np.log(x / before) - x**2 / (x - before)
    close(jg.fit(model, WATER).params.A, np.polyfit(z, x, 1)[0])


def test_a_fractional_sum_against_binomial_coefficients_from_order_zero_to_one():
    lags = np.abs(np.subtract.outer(K, K))
    for order, accumulate in [(0, np.eye(N + H)), (0.7, np.tril(binom(lags - 0.3, lags))), (1, np.tril(lags**0))]:
        y = accumulate[:N, :N] @ WATER
        a, c = np.polyfit((y[1:] + y[:-1]) / 2, np.diff(y), 1)
        expected = np.linalg.solve(accumulate, (y[0] + c / a) * np.exp(a * (K - 1)) - c / a)
        close(jg.forecast(models.fgm11(order), WATER, H), expected[N:])


def test_bernoulli_by_matching():
    power, a, b = 2, 0.8, -0.05
    t = np.linspace(0, 6, 121)
    y = oracle.solve(lambda t, y: a * y + b * y**power, [1.5], t)[:, 0]
    x = a * y + b * y**power
    fit = jg.fit(models.verhulst(method="matching"), x, t=t)
    p = fit.params
    np.testing.assert_allclose([p.A, p.B[0], p.eta], [a, b, 1.5], rtol=2e-3)  # the trapezoid rule's error
    w = p.eta + oracle.integral(x, t, "trapezoid")[1:]
    close([p.A, p.B[0]], oracle.lstsq(np.c_[w, w**power], x[1:, None])[0])
    path = oracle.solve(lambda t, y: p.A * y + p.B * y**power, [p.eta], t)[:, 0]
    close(fit.fitted, p.A * path + p.B * path**power)


def test_bernoulli_at_its_edges():
    x = np.r_[0.0, WATER[1:]]
    fit = jg.fit(models.nbgm11(np.array([0.0, 1.0, 0.3])), [WATER, WATER, x])
    close(fit.fitted[0], oracle.gm11(WATER))
    assert fit.status.tolist() == [jg.Status.OK, jg.Status.DEGENERATE, jg.Status.OK]
    close(np.cumsum(fit.fitted[1]), WATER[0] * np.exp(fit.params.A[1] * (K[:N] - 1)))
    a, b = fit.params.A[2], fit.params.B[2, 0]
    close(np.cumsum(fit.fitted[2]), (b / a * np.expm1(0.7 * a * (K[:N] - 1))) ** (1 / 0.7))


def test_a_pole_of_a_numerical_solution():
    y = 1 / (14 - K[:N, None] * [1, 0.98])
    with pytest.raises(jg.FitError, match="pole"):
        jg.forecast(models.lotka_volterra(accumulate=False), y, 6)


@pytest.mark.filterwarnings("ignore:.*longer span")
def test_krngm_against_its_bordered_system():
    t, y = K**1.1, oracle.cusum(WATER[:, None], K[:N] ** 1.1)[:, 0]
    ends = np.exp(-((t[:, None] - t[:N]) ** 2) / (2 * 2.5**2))
    features = (ends[:, 1:] + ends[:, :-1]) / 2
    free = np.c_[(y[1:] + y[:-1]) / 2, np.ones(N - 1)]
    gram = (features[1:N] + features[: N - 1]) / 2 + 0.3 * np.eye(N - 1)
    *duals, a, c = np.linalg.solve(np.block([[gram, free], [free.T, np.zeros((2, 2))]]), np.r_[WATER[1:], 0, 0])
    f = oracle.linear_between(t, (features @ duals + c)[:, None])
    fit = jg.fit(models.krngm(2.5, 0.3), WATER, t=t[:N])
    close([fit.params.A, fit.params.c], [a, c])
    expected = oracle.difference(oracle.solve(lambda s, y: a * y + f(s), y[:1], t), t)
    close(np.r_[fit.fitted, fit.forecast(future_t=t[N:])], expected[:, 0])
    plain = jg.fit(fit.model, own_data(lambda k, z: 0.1 * z + 3, 4)[:N]).params
    close([plain.A, plain.c], [0.1, 3])
