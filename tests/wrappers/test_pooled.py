"""Series that learn from the others of their batch."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from common import close, growing, slope

import jaxgrey as jg

POOLED, RATES, DRIVEN = (jg.Pooled(one) for one in (jg.Auto(), jg.Grey(), jg.WithDrivers(jg.Auto())))


def walks(seed, size, n, growth=0.04):
    rng = np.random.default_rng(seed)
    return rng.lognormal(4, 1, (size, 1)) * np.exp(rng.normal(growth, 0.03, (size, n)).cumsum(1))


def priced(seed, spread, size=200):
    rng = np.random.default_rng(seed)
    truth, price = rng.normal(-0.5, spread, (size, 1)), 5 * np.exp(rng.normal(0, 0.05, (size, 10)).cumsum(1))
    return walks(seed + 1, size, 10, 0) * (price / price[:, :1]) ** truth, price[..., None], truth[:, 0]


@pytest.mark.parametrize("n", [2, 4])
def test_short_series_that_grow_together_gain(n):
    x = walks(0, 200, n + 3, 0.08)
    alone, pooled = (np.abs(jg.forecast(one, x[:, :n], 3) / x[:, n:] - 1).mean() for one in (jg.Auto(), POOLED))
    assert pooled < 0.8 * alone


def test_a_lone_series_and_an_exact_one_take_nothing():
    x = walks(0, 30, 10)
    close(jg.forecast(POOLED, x[0], 3), jg.forecast(jg.Auto(), x[0], 3), 1e-12)
    close(jg.forecast(RATES, x[0], 3), oracle.gm11(x[0], 3)[-3:])
    x[0], x[1], x[2] = 5, 30 - np.arange(10), 3 * 0.9 ** np.arange(10)
    close(jg.forecast(POOLED, x, 3)[:3], jg.forecast(jg.Auto(), x, 3)[:3], 1e-6)


@pytest.mark.parametrize("spread, most", [(0, 0.75), (0.2, 1.02)])
def test_growth_rates_are_shared_as_far_as_they_are_alike(spread, most):
    rng = np.random.default_rng(0)
    x = 50 * np.exp(rng.normal(0.05, spread, (200, 1)) * np.arange(8)) * rng.lognormal(0, 0.05, (200, 8))
    alone, pooled = (np.abs(jg.forecast(one, x[:, :5], 3) / x[:, 5:] - 1).mean() for one in (jg.Grey(), RATES))
    assert pooled < most * alone


@pytest.mark.parametrize("spread, most", [(0.05, 0.3), (1, 1)])
def test_elasticities_are_shared_as_far_as_they_are_alike(spread, most):
    x, price, truth = priced(0, spread)
    price[0], x[1], truth[1] = 5, price[1, :, 0] ** 3, 3  # a price that never moved, and a clear outlier
    fits = [jg.fit(one, x, exog=price) for one in (DRIVEN.model, DRIVEN)]
    alone, pooled = (fit.params.effects[:, 0] * price.mean((1, 2)) / x.mean(1) for fit in fits)
    assert np.abs(pooled - truth)[1:].mean() < most * np.abs(alone - truth)[1:].mean()
    assert pooled[0] == pytest.approx(-0.5, abs=0.2) and pooled[1] == pytest.approx(3, rel=0.1)
    base, dearer = (fits[1].forecast(1, future_exog=k * price[:, -1:]) for k in (1, 1.1))  # with no warning
    assert np.mean(dearer / base - 1) == pytest.approx(np.mean(0.1 * truth), rel=0.1)


@pytest.mark.parametrize("model", [POOLED, RATES])
def test_failures_units_order_and_gaps(model):
    x = walks(1, 30, 10)
    x[3, 4] = np.nan
    expected, units = jg.forecast(model, x, 3), 10.0 ** np.arange(-15, 15)[:, None]
    close(jg.forecast(model, (x * units)[::-1], 3)[::-1] / units, expected, 1e-6)
    with pytest.warns(jg.FitWarning, match="2 of 32"):
        close(jg.forecast(model, [*x, [1, np.inf, 2, 3], [np.nan]], 3)[:30], expected, 1e-12)


def test_a_batch_of_several_blocks_is_one_pool():
    x = walks(2, 70_000, 10)
    fit = jg.fit(POOLED, x)
    assert fit.model.trend[0] == len(x)
    close(fit.forecast(3)[-30:], jg.forecast(fit.model, x[-30:], 3))


def test_a_stored_pool_forecasts_a_new_series(tmp_path):
    x, price, _ = priced(3, 0.05)
    fit = jg.fit(DRIVEN, x, exog=price)
    jg.save(tmp_path / "pool", fit)
    model, future = jg.load(tmp_path / "pool").model, price[7, -1:]
    close(jg.forecast(model, x[7], 1, exog=price[7], future_exog=future), fit[7].forecast(1, future_exog=future))
    lower, upper = jg.interval(fit[7], 1, 80, future_exog=future)
    assert lower < fit[7].forecast(1, future_exog=future) < upper
    with pytest.raises(ValueError, match="pool that has been learnt"):
        jg.backtest(model, x, 1, exog=price)


@pytest.mark.parametrize("model", [POOLED, RATES])
def test_the_gradient_passes_through_the_pool(model, x64):
    x = growing(0, 8, 8, noise=0.1)
    x[-1, 2], direction = np.inf, np.random.default_rng(0).normal(size=x.shape)

    def first(x):
        return jg.forecast(model, x, 2)[0].sum()

    gradient = np.asarray(jax.jit(jax.grad(first))(x))
    assert np.abs(gradient[1]).max() > 0 and not gradient[-1].any()
    with pytest.warns(jg.FitWarning):
        close(np.sum(gradient * direction), slope(first, x, direction), 1e-5)


def test_a_backtest_sees_what_every_series_had_shown_by_its_cutoff():
    x = walks(4, 12, 10)
    x[:4, 8:], x[4, :2] = np.nan, np.nan
    result = jg.backtest(POOLED, x, 2, 2)
    for i, window in np.ndindex(6, 2):
        known = x[:, : result.cutoff[i, window] + 1]
        close(result.forecast[i, window], jg.forecast(POOLED, known, 2)[i])
    close(jax.jit(lambda x: jg.backtest(POOLED, x, 2, 2).forecast)(jnp.asarray(x)), result.forecast, 1e-3)


def test_pools_of_a_frame_and_their_backtests_go_by_the_calendar():
    x = np.r_[walks(5, 10, 10), walks(6, 10, 10, -0.05)]
    series, step = np.indices(x.shape).reshape(2, -1)
    df = pd.DataFrame({"kind": series // 10, "name": series, "ds": 2000 + step + series % 3, "y": x.ravel()})
    options = {"id_col": ["kind", "name"], "pool": "kind"}
    fits = jg.frames.fit(jg.Auto(), df, **options)
    close(fits.forecast(3)["Auto"], np.r_[jg.forecast(POOLED, x[:10], 3), jg.forecast(POOLED, x[10:], 3)].ravel())
    close(jg.frames.fit(jg.Auto(), df[5:], **options).update(df[:5]).forecast(3)["Auto"], fits.forecast(3)["Auto"])
    changed = df.assign(y=np.where(df["ds"] > 2008, df["y"] * (1 + df["name"]), df["y"]))
    before, after = (jg.frames.backtest(jg.Auto(), one, 1, 2, **options) for one in (df, changed))
    assert (before["Auto"] == after["Auto"]).tolist() == (before["cutoff"] <= 2008).tolist()
    before, after = (jg.frames.holdout(jg.Auto(), one, 2, **options).table() for one in (df, changed))
    close(before["Auto"][before["name"] % 3 < 2], after["Auto"][before["name"] % 3 < 2])


def test_a_season_goes_inside_the_pool():
    x = walks(7, 6, 16, 0.01) * np.tile([0.7, 1, 1.4, 1], 4)
    dates = np.tile(pd.date_range("2020", periods=16, freq="QS"), 6)
    df = pd.DataFrame({"unique_id": np.repeat(range(6), 16), "ds": dates, "y": x.ravel()})
    found = jg.frames.forecast(jg.Auto(), df, 4, pool=True)["Auto"].to_numpy().reshape(6, 4)
    np.testing.assert_allclose(found / found[:, 1:2], [[0.7, 1, 1.4, 1]] * 6, rtol=0.12)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: jg.Pooled(jg.models.verhulst()), "can be pooled"),
        (lambda: jg.forecast(jg.Bounded(POOLED, 0), [1, 2, 3], 1), "outermost"),
        (lambda: jg.interval(jg.fit(POOLED, walks(0, 30, 10)), 1, method="conformal"), "pool that has been learnt"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
