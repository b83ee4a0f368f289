"""On the host, horizons, backtests and ensembles reuse kernels. They give what one traced program gives."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from common import ROOT, WATER, close, growing, python, several, squared_error
from presets import PRESETS

import jaxgrey as jg

pytestmark = pytest.mark.filterwarnings("ignore::jaxgrey.FitWarning")

GM, m = jg.Grey(), jg.models
N = 12
X = growing(2, 8, N, noise=0.05)
X[1, 9:], X[2, :3], X[3, 4:], X[4] = np.nan, np.nan, np.nan, np.r_[X[4, :1], np.full(N - 1, np.nan)]
X[5] = 5.0
GAPPY = X.copy()
GAPPY[0, 8], GAPPY[6, [2, 10]], GAPPY[7, 5] = np.nan, np.nan, np.inf
EXOG = np.stack([several(seed, N + 3, 1) for seed in range(8)])


def traced(function, x):
    with jax.enable_x64(True):
        return jax.jit(function)(jnp.asarray(x))


def same(found, expected, tolerance=1e-8):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert a.dtype == b.dtype
        close(a, b, tolerance)


COUNTING = """
import exploring, jax
from jaxgrey._runtime.compiling import _accepted
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: print(event))
exploring.explore()
print(_accepted.cache_info().misses)
"""


@pytest.mark.matrix
def test_exploring_a_panel_compiles_one_forecast_for_each_model():
    # In a new process, since a program that other tests have kept busy would move to its full kernel.
    printed = python("-c", COUNTING, cwd=ROOT / "tests")
    # Compiler options are tried on an empty program, and once more if this version of XLA refuses the private ones.
    trials = int(printed.split()[-1])
    assert trials <= 2
    # Eight forecasts; Auto's fit, stored forecast and interval; a search and its fit.
    assert 8 <= printed.count("backend_compile_duration") - trials <= 13


def test_thirty_horizons_compile_three_times(compilations):
    model = jg.Grey(background=0.5, discount=1.0, ridge=0.0)  # no other test has compiled this one
    jg.forecast(GM, WATER, 1)
    compilations.clear()
    for horizon in range(1, 31):
        close(
            jg.forecast(model, WATER if horizon % 2 else [WATER] * 70, horizon).reshape(-1, horizon)[0],
            oracle.gm11(WATER, horizon)[N:],
        )
    assert len(compilations) == 3


def test_a_few_forecasts_after_an_interval_take_its_kernel(compilations):
    model, frame = jg.Grey(background=0.5, ridge=0.0), pd.DataFrame({"unique_id": 0, "ds": range(N), "y": WATER})
    jg.frames.forecast(model, frame, 3, level=80)
    compilations.clear()
    assert len(jg.frames.backtest(model, frame, 3)) == 9
    close(jg.forecast(model, WATER, 2), oracle.gm11(WATER, 2)[N:])
    assert not compilations
    for _ in range(5):
        close(jg.forecast(model, WATER, 2), oracle.gm11(WATER, 2)[N:])
    assert len(compilations) == 1


def test_a_refused_interval_does_not_stop_the_next_forecast():
    class Plain(jg.Shifted):
        def spread(self, *args):
            raise NotImplementedError("no interval")

    fit = jg.fit(Plain(GM, 0.0), WATER)
    with pytest.raises(NotImplementedError, match="no interval"):
        jg.interval(fit, 2)
    close(fit.forecast(2), oracle.gm11(WATER, 2)[N:])


@pytest.mark.matrix
def test_a_pole_just_past_the_horizon_does_not_matter():
    x, model = np.diff(1 / (1 - np.arange(1, 11) / 14.5), prepend=0), jg.Verhulst()
    reached = max(
        h for h in range(1, 9) if np.isfinite(jg.forecast(model, [x, x], future_t=10 + np.arange(1, h + 1))).all()
    )
    assert reached < 8
    close(jg.forecast(model, x, reached), jg.forecast(model, x, future_t=10 + np.arange(1, reached + 1)))
    assert np.isfinite(jg.interval(jg.fit(model, x), reached)).all()
    with pytest.raises(jg.FitError, match="pole"):
        jg.forecast(model, x, reached + 1)


@pytest.mark.parametrize("model", [GM, m.imde(1), m.fgm11(), jg.Shifted(GM, 0.0)], ids=lambda model: model.name)
def test_an_overflow_past_the_horizon_does_not_matter(model):
    x = jnp.asarray(3.0 ** np.arange(N) / 1e4, jnp.float32)
    with pytest.raises(jg.FitError):
        jg.forecast(model, x, 128)
    expected = jg.forecast(model, np.asarray(x, float), 65)  # in float64 the 128 steps of this kernel do not overflow
    np.testing.assert_allclose(jg.forecast(model, x, 65), expected, rtol=0.02)


AROUND_A_LINEAR_MODEL = {
    "rolling": jg.Rolling(GM),
    "window": jg.Rolling(m.imde(1), 6),
    "bounded": jg.Bounded(GM, 0),
    "trajectory": jg.Trajectory(GM),
    "combination": jg.Combination([GM, m.imde(1)]),
    **{name: PRESETS[name] for name in ("seasonal", "corrected")},
    **{name: PRESETS[name] for name in ("cfgm11", "dagm11", "fhgm11", "sgm11", "dggm11", "grey_markov", "smgm11")},
}


@pytest.mark.matrix
@pytest.mark.parametrize("name", AROUND_A_LINEAR_MODEL)
def test_an_overflow_past_the_horizon_does_not_matter_to_a_wrapper(name):
    """Each of these rates overflows at a different step, so some do between 9 steps and the 16 of their kernel."""
    model, rates = AROUND_A_LINEAR_MODEL[name], np.linspace(1.1, 1.6, 16)[:, None]
    x = growing(3, 16, N, noise=0.002) * rates ** np.arange(1.0 - N, 1) * 1e34
    x = jnp.asarray(x, jnp.float32)
    found, longer = (np.asarray(jg.forecast(model, x, horizon)) for horizon in (9, 16))
    assert (np.isfinite(found).all(1) & ~np.isfinite(longer).all(1)).any()
    np.testing.assert_allclose(found, jax.jit(lambda x: jg.forecast(model, x, 9))(x), rtol=0.02)


def test_a_driver_past_the_horizon_does_not_matter():
    model, exog = jg.Grey(jg.Inputs(lag=3)), EXOG[0, :N].copy()
    exog[-1] = np.nan  # it would act on the third step
    expected = jg.forecast(model, WATER, 3, exog=EXOG[0, :N])
    close(jg.forecast(model, WATER, 2, exog=exog), expected[:2])
    with pytest.raises(jg.FitError, match="driver is missing"):
        jg.forecast(model, WATER, 3, exog=exog)


BACKTESTS = {
    "plain": (GM, X, {}),
    "gaps": (GM, GAPPY, {"window": 7, "step": 2}),
    "years": (m.imde(2), GAPPY, {"t": np.arange(2001.0, 2001 + N)}),
    "stepped": (jg.Rolling(GM, 5), GAPPY, {}),
    "regular": (m.dgm11(), GAPPY, {}),
    "drivers": (m.gmc1n(), GAPPY, {"exog": EXOG[:, :N]}),
    "lagged": (jg.Grey(jg.Inputs(lag=1)), GAPPY, {"exog": EXOG[:, :N]}),
    "forecast drivers": (m.gmc1n(), X, {"exog": EXOG[:, :N], "future_exog": GM}),
    "own values": (jg.Grey(background=np.linspace(0.3, 0.7, 8)[:, None]), X.reshape(1, 8, N), {}),
    "best": (jg.Best([GM, m.imde(2)], horizon=2), GAPPY, {}),
}


@pytest.mark.parametrize("name", BACKTESTS)
@pytest.mark.sample("gaps", "lagged")
def test_a_backtest_of_more_series_is_the_traced_one(name):
    model, x, options = BACKTESTS[name]
    same(jg.backtest(model, x, 2, **options), traced(lambda x: jg.backtest(model, x, 2, **options), x))


DRIVERS = {"exog": EXOG[:, :N]}
ENSEMBLES = {
    "best": (jg.Best([GM, m.dgm11(), jg.Auto()], windows=2), GAPPY, {}),
    "complete": (jg.Best([GM, m.imde(2)], loss="mase"), X, {}),
    "rmse": (jg.Best([GM, m.imde(2)], loss="rmse"), GAPPY, {"t": np.arange(2001.0, 2001 + N)}),
    "own loss": (jg.Best([GM, m.imde(2)], loss=squared_error), X, {}),
    "some drivers": (jg.Best([GM, m.gmc1n()], loss="smape"), GAPPY, DRIVERS),
    "lagged": (jg.Best([jg.Grey(jg.Inputs(lag=1)), jg.IntegralMatching(jg.Inputs(lag=1))], horizon=2), X, DRIVERS),
    "combination": (jg.Combination([GM, m.dgm11(), m.verhulst()], np.arange(24.0).reshape(8, 3)), GAPPY, {}),
    "nested": (jg.Combination([jg.Best([GM, m.krngm()]), GM]), X, {}),
    "two outputs": (
        jg.Best([m.mgm(), jg.IntegralMatching(outputs=2)]),
        np.stack([several(k, N, 2) for k in range(8)]),
        {},
    ),
}


@pytest.mark.parametrize("name", ENSEMBLES)
@pytest.mark.sample("complete")
def test_an_ensemble_of_its_members_kernels_is_the_traced_one(name):
    model, x, options = ENSEMBLES[name]
    future = {"future_exog": EXOG[:, N:]} if model.lags else {}

    def answers(x):
        fit = jg.fit(model, x, **options)
        found = [fit.params, fit.reason, fit.fitted, fit.forecast(3, **future), fit[1:3].reason]
        found.append(jg.forecast(model, x, 3, **options, **future))
        return [*found, jg.interval(fit, 3, **future)] if isinstance(model, jg.Best) else found

    same(answers(x), traced(answers, x), 1e-7)


def test_an_ensemble_compiles_nothing_that_its_members_have(compilations):
    members = [GM, m.imde(2), jg.Auto()]
    for model in members:
        jg.forecast(model, X, 5)
    compilations.clear()
    for model in (jg.Best(members, windows=2), jg.Combination(members)):
        jg.forecast(model, X, 4)
        jg.forecast(model, WATER, 2)
        jg.backtest(model, X, 2)
    assert not compilations


def test_the_fit_of_an_ensemble_can_be_stored_indexed_and_traced():
    fit = jg.fit(jg.Best([GM, m.imde(2)], loss="mase"), X)
    expected = fit.forecast(3)
    close(pickle.loads(pickle.dumps(fit))[6].forecast(3), expected[6])
    with jax.enable_x64(True):
        close(jax.jit(lambda fit: fit.forecast(3))(fit), expected)


def test_a_repeated_call_reads_its_own_values_and_keeps_earlier_results():
    first = jg.forecast(jg.Grey(background=0.3), WATER, 3)
    second = jg.forecast(jg.Grey(background=0.6), WATER[::-1], 2)
    close(first, oracle.gm11(WATER, 3, 0.3)[N:])
    close(second, oracle.gm11(WATER[::-1], 2, 0.6)[N:])
    assert first.flags.writeable and second.flags.writeable
