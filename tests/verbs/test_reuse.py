"""On the host, horizons and backtests reuse kernels. They give what one traced program gives."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from common import WATER, close, growing, several, unseen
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


def test_thirty_horizons_compile_three_times(compilations):
    model = unseen()
    jg.forecast(GM, WATER, 1)
    compilations.clear()
    for horizon in range(1, 31):
        close(
            jg.forecast(model, WATER if horizon % 2 else [WATER] * 70, horizon).reshape(-1, horizon)[0],
            oracle.gm11(WATER, horizon)[N:],
        )
    assert len(compilations) == 3


def test_a_pole_just_past_the_horizon_does_not_matter():
    x, model = 1 / (14.5 - np.arange(1, 11)), jg.Verhulst(accumulate=False)
    close(jg.forecast(model, x, 4)[0], 1 / 3.5, 0.05)
    assert np.isfinite(jg.interval(jg.fit(model, x), 4)).all()
    with pytest.raises(jg.FitError, match="pole"):
        jg.forecast(model, x, 5)


def test_an_overflow_past_the_horizon_does_not_matter():
    model, x = m.fgm11(), jnp.asarray(2.0 ** np.arange(N) * 1e8, jnp.float32)
    with pytest.raises(jg.FitError):
        jg.forecast(model, x, 128)
    expected = jg.forecast(model, np.asarray(x, float), 65)  # in float64 the 128 steps of this kernel do not overflow
    np.testing.assert_allclose(jg.forecast(model, x, 65), expected, rtol=0.02)


AROUND_A_LINEAR_MODEL = {"window": jg.Rolling(m.imde(1), 6), "markov": PRESETS["grey_markov"]}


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
    "gaps": (GM, GAPPY, {"window": 7, "step": 2}),
    "years": (m.imde(2), GAPPY, {"t": np.arange(2001.0, 2001 + N)}),
    "lagged": (jg.Grey(jg.Inputs(lag=1)), GAPPY, {"exog": EXOG[:, :N]}),
}


@pytest.mark.parametrize("name", BACKTESTS)
def test_a_backtest_of_more_series_is_the_traced_one(name):
    model, x, options = BACKTESTS[name]
    same(jg.backtest(model, x, 2, **options), traced(lambda x: jg.backtest(model, x, 2, **options), x))


ENSEMBLES = {
    "best": (jg.Best([GM, m.dgm11()], windows=2, loss="mase"), GAPPY),
    "combination": (jg.Combination([GM, m.dgm11()], np.arange(16.0).reshape(8, 2)), GAPPY),
}


def test_an_ensemble_gives_the_weighted_forecasts_of_its_members():
    each = np.stack([jg.forecast(member, GAPPY, 3) for member in (GM, m.dgm11())], 1)
    for model, x in ENSEMBLES.values():
        weights = jg.fit(model, x).params.weights[..., None]
        close(jg.forecast(model, x, 3), np.where(weights == 0, 0, weights * each).sum(1))


def test_the_fit_of_an_ensemble_can_be_stored_indexed_and_traced():
    fit = jg.fit(*ENSEMBLES["best"])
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
