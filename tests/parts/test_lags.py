"""A lag for each driver is the same as shifting each driver by hand."""

import numpy as np
import pandas as pd
import pytest
from common import close, growing, several

import jaxgrey as jg

N, H, LAGS = 14, 3, [0, 2]
X, U = growing(0, N), several(1, N + H, 2)
SHIFTED = np.c_[U[2:, 0], U[:-2, 1]]  # for the rows from the third on
UNKNOWN = np.where(np.arange(N + H)[:, None] < N + H - np.array(LAGS), U, np.nan)  # the rest is never read


def test_forecasts_and_backtests():
    lagged, plain = jg.Grey(jg.Inputs(LAGS)), jg.Grey(jg.Inputs())
    expected = jg.forecast(plain, X[2:], H, exog=SHIFTED[:-H], future_exog=SHIFTED[-H:])
    close(jg.forecast(lagged, X, H, exog=U[:N], future_exog=UNKNOWN[N:]), expected)
    close(jg.backtest(lagged, X, 2, exog=U[:N]).forecast, jg.backtest(plain, X[2:], 2, exog=SHIFTED[:-H]).forecast)


def test_a_missing_driver_costs_only_the_row_that_it_acts_on():
    exog = U[:N].copy()
    exog[5, 1] = np.nan
    assert np.flatnonzero(np.isnan(jg.fit(jg.Grey(jg.Inputs(LAGS)), X, exog=exog).fitted)).tolist() == [0, 1, 7]


def test_a_frame_needs_each_driver_only_as_far_as_it_is_read():
    model = jg.Grey(jg.Inputs(LAGS))
    df = pd.DataFrame(
        {"ds": range(N + H), "y": np.r_[X, [np.nan] * H], "price": UNKNOWN[:, 0], "orders": UNKNOWN[:, 1]}
    )
    close(
        jg.frames.forecast(model, df, H, id_col=None)["Grey"], jg.forecast(model, X, H, exog=U[:N], future_exog=U[N:])
    )
    df.loc[N, "orders"] = np.nan
    with pytest.raises(ValueError, match="needs the drivers"):
        jg.frames.forecast(model, df, H, id_col=None)


def test_parts_with_different_lags_need_what_either_reads():
    assert jg.Grey(jg.Inputs([0, 2]) + jg.Inputs([1, 0])).traits.unread == ((1, 1), (2, 0))
    assert jg.Combination([jg.Grey(jg.Inputs([0, 2])), jg.Grey(jg.Inputs(2))]).traits.unread == ((0, 1),)
    assert jg.Inputs([0, 2]).labels(2) == ["U1", "U2[-2]"]


@pytest.mark.parametrize("lag", [[1], [0, 1, 2], [], [0, -1], [0.5, 1]], ids=str)
def test_wrong_lags_are_refused(lag):
    with pytest.raises((ValueError, TypeError), match="lag must be"):
        jg.fit(jg.Grey(jg.Inputs(lag)), X, exog=U[:N])


def test_a_system_holds_a_lagged_driver_before_the_start_and_its_study_has_no_false_bias():
    t, held = np.arange(N) / 10, np.c_[U[:, 0], U[np.maximum(np.arange(N + H) - 2, 0), 1]]
    lagged, plain = (jg.System(-0.2, 5.0, inputs, [1.0, -2.0]) for inputs in (jg.Inputs(LAGS), jg.Inputs()))
    close(jg.simulate(lagged, t, exog=U[:N]), jg.simulate(plain, t, exog=held[:N]))
    model = jg.IntegralMatching(jg.Inputs(LAGS))
    bias = jg.monte_carlo(model, lagged, t, exog=U, horizon=H, noise=0, key=0, replications=2).bias
    assert np.abs([bias.A, *bias.B, bias.eta]).max() < 0.02
