"""The caller's own equation, the best of several models, a shift, and drivers that are forecast."""

import io

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from common import PAPER, WATER, close, growing, slope
from presets import data

import jaxgrey as jg
from jaxgrey import models
from jaxgrey.__main__ import main

HUMP = np.array([4.1, 6.3, 9.2, 12.4, 14.6, 15.1, 13.5, 10.7])
LOGISTIC = jg.Equation(lambda t, y: [y, y**2])


@pytest.mark.parametrize("method", ["grey", "matching"])
def test_an_equation_reproduces_verhulst(method):
    ours, theirs = (
        jg.fit(model, HUMP) for model in (jg.Equation(LOGISTIC.terms, method), models.verhulst(method=method))
    )
    close(np.r_[ours.params.B, ours.params.eta], np.r_[theirs.params.A, theirs.params.B, theirs.params.eta], 1e-7)
    close(np.r_[ours.fitted, ours.forecast(3)], np.r_[theirs.fitted, theirs.forecast(3)], 1e-7)


def test_an_equation_reproduces_lotka_volterra():
    model = jg.Equation(lambda t, y: [[y[0], y[0] * y[1]], [y[1], y[0] * y[1]]], outputs=2)
    x = data(model)[0]
    close(jg.forecast(model, x, 3), jg.forecast(models.lotka_volterra(), x, 3))


def test_an_equation_in_time_is_solved_on_the_callers_axis():
    t = 2000 + np.arange(8.0) ** 1.2
    y = oracle.solve(lambda t, y: -0.1 * y + 3 * np.cos(t) + 5, [2.0], t)[:, 0]
    model = jg.Equation(lambda t, y: [y, jnp.cos(t), 1], accumulate=False)
    close(jg.fit(model, y, t=t, params=jg.Params(0.0, [-0.1, 3, 5], 2.0)).fitted, y)
    close(jg.refine(model, y, "all", t=t).params.B, [-0.1, 3, 5], 1e-7)


def test_an_equation_works_with_every_verb(x64):
    fit, known = jg.fit(LOGISTIC, HUMP), jg.fit(models.verhulst(), HUMP)
    close(jg.interval(fit, 2), jg.interval(known, 2), 1e-6)
    close(jg.standard_errors(fit).B[0], jg.standard_errors(known).A, 1e-6)
    close(jg.backtest(LOGISTIC, HUMP, 2, 2).forecast, jg.backtest(known.model, HUMP, 2, 2).forecast, 1e-7)
    close(jg.core.design(LOGISTIC, HUMP).matrix, jg.core.design(known.model, HUMP).matrix)
    edited = [eqx.tree_at(lambda fit: fit.params.A, one, one.params.A + 0.01) for one in (fit, known)]
    close(edited[0].forecast(2), edited[1].forecast(2), 1e-7)
    assert abs(jg.monte_carlo(LOGISTIC, fit, noise=0.01, key=0, replications=50, horizon=2).bias.B[0]) < 0.02
    assert "[term 2]" in fit.summary()
    by_power = jax.grad(lambda p: jg.forecast(jg.Equation(lambda t, y: [y, y**p]), HUMP, 2).sum())(2.0)
    close(by_power, slope(lambda p: jg.forecast(jg.Bernoulli(p), HUMP, 2).sum(), 2.0, 1), 1e-5)


def test_terms_of_the_wrong_shape():
    with pytest.raises(ValueError, match="terms must return"):
        jg.fit(jg.Equation(lambda t, y: [[y], [y]]), HUMP)


IMDE = [models.imde(k) for k in range(1, 6)]


def test_best_makes_the_papers_choice_and_each_series_its_own():
    water, steady = np.array(PAPER["water"]["values"]), 3 * 1.1 ** np.arange(15) + 2 * np.arange(15)
    with pytest.warns(jg.FitWarning, match="1 TOO_SHORT"):
        fit = jg.fit(jg.Best(IMDE), [water, steady, water[:4], [1.0]])
    assert fit.params.chosen.tolist() == [2, 2, 0, -1]
    assert fit.status.tolist()[:3] == [jg.Status.OK, jg.Status.OK, jg.Status.DEGENERATE]
    close(fit.params.losses[0], [jg.metrics.mape(water[12:], jg.forecast(model, WATER, 3)) for model in IMDE])
    close(fit.forecast(3)[0], jg.forecast(IMDE[2], water, 3))
    assert "chose models[2]" in fit[0].summary()


def test_best_scores_the_windows_of_a_backtest_and_gives_a_near_tie_to_the_earlier():
    x, members = (
        np.where(np.arange(12) == 7, np.nan, WATER),
        [jg.Grey(), jg.Grey(background=0.4999), jg.Grey(background=0.5001)],
    )
    params = jg.fit(jg.Best(members, 2, windows=2, loss="mae"), x).params
    close(params.losses, [np.abs(jg.backtest(model, x, 2, 2).errors).mean() for model in members])
    assert params.chosen == 0 != params.losses.argmin()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_least_shift_that_passes_the_level_ratio_test(sign):
    x = sign * np.array([[3, 9, 14, 30, 33, 52], [20, 21, 22, 23, 24, 25.0]])
    fit = jg.fit(jg.Shifted(jg.Grey()), x)
    shift = fit.params.adjustment
    assert shift[1] == 0 and jg.diagnose(fit).level_ratio_ok.all()
    assert not jg.diagnose(jg.fit(jg.Grey(), x[0] + 0.999 * shift[0])).level_ratio_ok
    close(fit.forecast(2)[0], oracle.gm11(x[0] + shift[0], 2)[-2:] - shift[0])
    assert "jg.Shifted" in jg.fit(jg.Grey(), x[0]).summary() and "level-ratio" not in fit[0].summary()


X, DRIVERS = growing(0, 2, 12), np.moveaxis(growing(1, 2, 2, 12, noise=0.1), 1, -1)
DRIVEN = jg.IntegralMatching(jg.Inputs(), ridge=0.01)


def by_hand(model, forecaster, x, exog, horizon):
    coming = (
        jg.forecast(forecaster, exog, horizon) if forecaster.outputs else jg.forecast(forecaster, exog.T, horizon).T
    )
    return jg.forecast(model, x, horizon, exog=exog, future_exog=coming)


@pytest.mark.parametrize(
    "model, forecaster", [(DRIVEN, jg.Auto()), (jg.IntegralMatching(jg.Inputs(1), ridge=0.01), models.mgm())]
)
def test_drivers_that_are_forecast(model, forecaster):
    x = np.where([[True] * 12, [True] * 10 + [False] * 2], X, np.nan)
    expected = [by_hand(model, forecaster, X[i, :n], DRIVERS[i, :n], 3) for i, n in enumerate((12, 10))]
    close(jg.forecast(model, x, 3, exog=DRIVERS, future_exog=forecaster), expected)
    close(jg.fit(model, x[0], exog=DRIVERS[0]).forecast(future_t=[13, 14, 15], future_exog=forecaster), expected[0])
    windows = jg.backtest(model, X, 3, 2, exog=DRIVERS, future_exog=forecaster).forecast[1]
    close(windows, [by_hand(model, forecaster, X[1, :n], DRIVERS[1, :n], 3) for n in (8, 9)])


def test_drivers_that_are_forecast_in_frames_and_the_command(tmp_path, capsys):
    df = pd.DataFrame({"unique_id": "a", "ds": range(2001, 2013), "y": X[0], "price": DRIVERS[0, :, 0]})
    expected = [by_hand(models.gmc1n(), jg.Auto(), X[0, :n], DRIVERS[0, :n, :1], 3) for n in (12, 9)]
    close(jg.frames.forecast(models.gmc1n(), df, 3, future_exog=jg.Auto())["Grey"], expected[0])
    close(jg.frames.backtest(models.gmc1n(), df, 3, 1, future_exog=jg.Auto())["Grey"], expected[1])
    df.to_csv(tmp_path / "in.csv", index=False)
    flags = "--horizon 3 --no-cache --model gmc1n --exog-cols price --future-exog auto"
    assert main(["forecast", str(tmp_path / "in.csv"), *flags.split()]) == 0
    close(pd.read_csv(io.StringIO(capsys.readouterr().out))["gmc1n"], expected[0])
