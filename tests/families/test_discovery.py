"""Integral matching of any equation, named terms, and the sparse and robust estimators."""

import pickle

import jax
import numpy as np
import oracle
import pandas as pd
import pytest
from common import WATER, close, growing, several, slope
from hypothesis import given, strategies as st
from scipy.integrate import cumulative_trapezoid

import jaxgrey as jg


def logistic(t, x):
    return {"x^2": x**2, "x": x}  # not in sorted order


def populations(t, x):
    return [{"prey": x[0], "meetings": x[0] * x[1]}, {"predators": x[1], "meetings": x[0] * x[1]}]


def library(t, x):
    return [1 + 0 * t, x[0], x[1], x[0] ** 2, x[0] * x[1], x[1] ** 2]


def matching(terms, **options):
    return jg.Equation(terms, "matching", accumulate=False, **options)


RATES = np.array([[0, 1, 0, 0, -0.5, 0], [0, 0, -0.75, 0, 0.25, 0]])
T = np.linspace(0, 15, 121)
CYCLES = oracle.solve(lambda t, x: RATES @ library(t, x), [2, 1], T)
NOISY = CYCLES * (1 + 0.01 * np.random.default_rng(0).normal(size=(100, *CYCLES.shape)))
CURVE = 10 / (1 + 9 * np.exp(-T[:16] * 4))


def regression(columns, t):
    """The design of integral matching, from the terms' values at each time."""
    return np.c_[np.ones(len(t) - 1), cumulative_trapezoid(np.transpose(columns), t, axis=0)]


@pytest.mark.parametrize("name", ["logistic", "populations"])
def test_dense_samples_give_the_equation_and_the_error_falls_with_the_square_of_the_step(name):
    t = np.linspace(0, 8, 129)
    if name == "logistic":
        model, x, true = matching(logistic), 10 / (1 + 9 * np.exp(-t)), np.array([-0.1, 1, 1])
    else:
        x = oracle.solve(lambda t, x: RATES @ library(t, x), [2, 1], t)
        model, true = matching(populations, outputs=2), np.array([1, -0.5, -0.75, 0.25, 2, 1])
    thinned = np.stack([x, x])
    thinned[1, 1::2] = np.nan
    params = jg.fit(model, thinned, t=t).params
    fine, coarse = np.abs(np.c_[params.B.reshape(2, -1), params.eta] / true - 1).max(1)
    assert fine < 0.005 and 3.7 < coarse / fine < 4.3


@pytest.mark.parametrize("initial", ["estimated", "first"])
def test_drivers_gaps_and_uneven_times_agree_with_numpy(initial):
    t, u, x = np.cumsum(np.random.default_rng(0).uniform(0.2, 0.6, 15)), several(1, 15, 1), several(2, 12, 1)[:, 0]
    x[4], seen = np.nan, np.r_[0:4, 5:12]

    def terms(t, x, u):
        return [x, x * u[0], t]

    design = regression(terms(t[seen], x[seen], u[seen].T), t[seen])
    if initial == "estimated":
        eta, *B = oracle.lstsq(design, x[seen][1:, None])[0]
    else:
        eta = x[0]
        B = oracle.lstsq(design[:, 1:], x[seen][1:, None] - eta)[0]
    fit = jg.fit(matching(terms, inputs=jg.Inputs(), initial=initial), x, t=t[:12], exog=u[:12])
    close([fit.params.eta, *fit.params.B], [eta, *B], 1e-9)
    nodes = np.r_[seen, 12:15]
    driver = oracle.linear_between(t[nodes], u[nodes])
    path = oracle.solve(lambda s, y: [np.dot(B, terms(s, y[0], driver(s)))], [eta], t[nodes])[:, 0]
    close(fit.forecast(future_t=t[12:], future_exog=u[12:]), path[-3:], 1e-8)


def test_the_named_families_match_x_as_their_equations_do():
    options = {"method": "matching", "accumulate": False}
    pairs = [
        (jg.Verhulst(intercept=True, **options), matching(lambda t, x: [x, x**2, 1]), CURVE),
        (jg.LotkaVolterra(**options), matching(populations, outputs=2), CYCLES[:60:4]),
    ]
    for model, equation, x in pairs:
        close(jg.forecast(model, x, 3), jg.forecast(equation, x, 3), 1e-8)


def test_the_keys_of_a_dict_name_the_terms():
    model = matching(logistic)
    assert jg.core.design(model, CURVE).labels == ("1", "integral of x^2", "integral of x")
    B = (fit := jg.fit(model, CURVE)).params.B
    assert f"dx/dt = {B[0]:.6g} x^2 + {B[1]:.6g} x," in fit.summary()
    table = jg.frames.describe(model, pd.DataFrame({"ds": range(16), "y": CURVE}), id_col=None, season=1)
    close(table[["B_x^2", "B_x"]].to_numpy()[0], B)
    lines = matching(populations, outputs=2).equation(jg.Params(np.zeros((2, 2)), np.ones((2, 2)), np.ones(2)))
    assert [line.split(",")[0] for line in lines] == [
        "dx1/dt = 1 prey + 1 meetings",
        "dx2/dt = 1 predators + 1 meetings",
    ]


def square(t, x):
    return x**2


def itself(t, x):
    return x


def test_a_dict_of_functions_is_the_same_equation_and_pickles():
    model = pickle.loads(pickle.dumps(matching({"x^2": square, "x": itself})))
    close(jg.fit(model, CURVE).params.B, jg.fit(matching(logistic), CURVE).params.B)
    assert jg.core.design(model, CURVE).labels[1] == "integral of x^2"
    with pytest.raises(TypeError, match="dict of functions"):
        matching({"1": 1})
    with pytest.raises(ValueError, match="one number"):
        jg.fit(matching(lambda t, x: {"both": x}, outputs=2), CYCLES)


def test_sparse_finds_the_terms_of_two_populations_and_fits_them_by_least_squares():
    thresholds = np.array([0.02, 0.05, 0.2])[:, None]
    B = jg.fit(matching(library, outputs=2, estimator=jg.Sparse(thresholds)), NOISY, t=T).params.B
    assert ((B != 0) == (RATES != 0)).all()
    design = regression(library(T, NOISY[0].T), T)
    close(B[1, 0, 1, [2, 4]], oracle.lstsq(design[:, [0, 3, 5]], NOISY[0, 1:, 1:])[0, 1:])


def chosen_by_numpy(X, y, threshold):
    """The same rule, with a new regression for every trial."""

    def cost(kept):
        return np.sum((y - X[:, kept] @ np.linalg.lstsq(X[:, kept], y)[0]) ** 2)

    def pruned(kept):
        fewer = min(([i for i in kept if i != j] for j in kept[1:]), key=cost, default=None)
        return pruned(fewer) if fewer and cost(fewer) - cost(kept) <= threshold**2 * len(y) * y.var() else kept

    kept = pruned(list(range(X.shape[1])))
    exchanges = [sorted({*kept, j} - {i}) for i in kept[1:] for j in range(X.shape[1]) if j not in kept]
    return pruned(min([kept, *exchanges], key=cost))


solve_sparsely = jax.jit(lambda X, y: jg.Sparse(0.2).solve(jg.core.Problem(list(X.T), [y], fixed=1)).coefficients[:, 0])


@given(st.integers(0, 10**6))
def test_sparse_follows_its_rule_whatever_the_units(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(30), rng.normal(size=(30, 5)) + 3 * rng.normal(size=(30, 1))]
    y, units = X @ (rng.normal(size=6) * rng.integers(0, 2, 6)) + rng.normal(size=30), 10 ** rng.uniform(-6, 6, 6)
    with jax.enable_x64(True):
        assert np.flatnonzero(solve_sparsely(X * units, y * 1e5)).tolist() == chosen_by_numpy(X, y, 0.2)


def test_sparse_drops_the_callers_own_terms_of_a_polynomial_and_a_repeated_one():
    t = np.arange(1.0, 15)
    x = 5 + t**3 / 50
    params = jg.fit(jg.IntegralMatching(jg.Polynomial(3) + jg.Polynomial(1), estimator=jg.Sparse(0.001)), x).params
    assert params.A == 0 and params.B[[0, 1, 3]].tolist() == [0, 0, 0] and params.B[2] == pytest.approx(0.02)


def test_huber_is_the_rule_that_it_states():
    x = WATER.copy()
    x[5] *= 3
    cleaned = x
    for _ in range(jg.Huber.rounds):
        errors = x - oracle.gm11(cleaned)
        reach = 1.345 * np.median(np.sort(np.abs(errors))[1:]) / 0.6745
        cleaned = x - errors + errors.clip(-reach, reach)
    close(jg.forecast(jg.Grey(estimator=jg.Huber()), x, 3), oracle.gm11(cleaned, 3)[-3:])


def test_huber_gains_on_bad_values_and_costs_little_on_clean_ones():
    rng = np.random.default_rng(0)
    clean = 20 * np.exp(0.08 * np.arange(12)) + rng.normal(size=(1000, 12))
    x = np.stack([np.where(rng.random(clean.shape) < 0.05, 3 * clean, clean), clean])
    robust, plain = (
        np.median(abs(jg.fit(one, x).params.A - 0.08), 1) for one in (jg.Grey(estimator=jg.Huber()), jg.Grey())
    )
    assert np.all(robust / plain < [0.7, 1.1])


@pytest.mark.parametrize(
    "model",
    [jg.Grey(jg.Polynomial(1), growth=(0.01, 1), estimator=jg.Sparse()), jg.Bernoulli(estimator=jg.Huber())],
    ids=["sparse", "huber"],
)
def test_they_work_in_any_units_and_have_derivatives(model, x64):
    x = growing(3, 1, 12)

    def forecast(x):
        return jg.forecast(model, x, 3)

    close(forecast(x * 1e7), forecast(x) * 1e7, 1e-7)
    direction = np.random.default_rng(0).normal(size=x.shape)
    close(jax.jit(lambda x: jax.jvp(forecast, (x,), (direction,))[1])(x), slope(forecast, x, direction), 1e-4)
