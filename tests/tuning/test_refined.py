"""`Refined` chooses hyperparameters as part of fitting, so that nothing which refits it can see the future."""

import dataclasses
import pickle

import jax
import numpy as np
import oracle
import pandas as pd
import pytest
from common import WATER, close, growing, slope

import jaxgrey as jg

GM, X = jg.Grey(), growing(1, 3, 12)
REFINED, HELD_OUT = jg.Refined(GM, "background"), jg.Refined(GM, "background", holdout=3)
FRAME = pd.DataFrame(
    {"unique_id": np.repeat(["north", "east"], 12), "ds": np.tile(np.arange(12), 2), "y": X[:2].ravel()}
)


def test_a_backtest_refines_each_window_on_its_own():
    by_hand = [jg.refine(GM, X[:, :stop], "background").forecast(2) for stop in (8, 9, 10)]
    close(jg.backtest(REFINED, X, 2, windows=3).forecast, np.stack(by_hand, 1), 1e-7)


def test_a_fit_is_that_of_refine():
    over = ("background",)
    fit, expected = jg.fit(jg.Refined(GM, over), X), jg.refine(GM, X, over)
    for name in over:
        close(fit.refinement.values[name], expected.refinement.values[name], 1e-6)
    close(fit.refinement.loss, expected.refinement.loss)
    close(fit.params.A, expected.params.A, 1e-7)
    close(fit[1].response([2.5]), expected[1].response([2.5]), 1e-7)
    close(np.array(jg.interval(fit, 3)), jg.interval(expected, 3), 1e-6)
    close(pickle.loads(pickle.dumps(fit)).forecast(3), expected.forecast(3), 1e-7)
    assert "chosen for this series" in fit[0].summary()


def test_holdout_agrees_with_a_grid_search():
    grid, series = np.linspace(0, 1, 2001), [X[0], X[1, :9], X[2], WATER]
    fit = jg.fit(HELD_OUT, series)
    for i, x in enumerate(series):
        losses = [np.mean((oracle.gm11(x[:-3], 3, weight)[-3:] - x[-3:]) ** 2) for weight in grid]
        weight = fit.refinement.values["background"][i, 0]
        assert abs(weight - grid[np.argmin(losses)]) < 1e-3
        assert min(losses) * (1 - 1e-3) <= fit.refinement.loss[i] <= min(losses) * (1 + 1e-9)
        close(fit.refinement.initial_loss[i], losses[1000])
        close(fit.forecast(2)[i], oracle.gm11(x, 2, weight)[-2:])


def test_a_series_too_short_to_hold_points_out_keeps_the_models_values():
    with pytest.warns(jg.FitWarning, match="1 of 3 series"):
        fit = jg.fit(HELD_OUT, [WATER, WATER[:5], WATER[:2]])
    assert fit.reason.tolist() == [jg.Reason.OK, jg.Reason.NOT_REFINED, jg.Reason.TOO_SHORT]
    assert fit.status[1] == jg.Status.DEGENERATE and np.isnan(fit.refinement.loss[1:]).all()
    close(fit.forecast(2)[1], oracle.gm11(WATER[:5], 2)[-2:])


def test_the_gradient_follows_the_chosen_values(x64):
    direction = X * np.random.default_rng(0).uniform(-1, 1, X.shape)
    both = jax.jit(jax.value_and_grad(lambda x: jg.forecast(HELD_OUT, x, 2).sum()))
    value, gradient = jax.device_get(both(X))
    close(value, jg.fit(HELD_OUT, X).forecast(2).sum(), 1e-7)
    close(np.sum(gradient * direction), slope(lambda x: float(both(x)[0]), X, direction, 1e-4), 1e-3)


def test_best_scores_it_on_points_that_it_has_not_seen():
    expected = jg.metrics.mape(X[:, -3:], jg.refine(GM, X[:, :-3], "background").forecast(3))
    close(jg.fit(jg.Best([GM, REFINED]), X).params.losses[:, 1], expected, 1e-6)


def test_each_series_of_a_frame_gets_its_own_values():
    found = jg.frames.forecast(REFINED, FRAME, 2).set_index("unique_id")["Refined"]
    close([found["north"], found["east"]], jg.refine(GM, X[:2], "background").forecast(2), 1e-7)


def test_the_numbers_in_an_equations_terms_are_refined():
    y = oracle.solve(lambda t, y: 0.9 * y**0.6 - 0.1 * y, [3.0], np.arange(16.0))[:, 0]
    model = jg.Equation(jax.tree_util.Partial(lambda p, t, y: [y, y**p], 0.4), accumulate=False)
    assert abs(jg.refine(model, y, "terms").refinement.values["terms"] - 0.6) < 0.02
    with pytest.raises(ValueError, match='those of an Equation "terms"'):
        jg.Refined(model, "basis")


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: jg.Refined(GM, "all"), "use jg.Trajectory"),
        (lambda: jg.Refined(GM, "power"), "over must name"),
        (lambda: jg.Refined(GM, holdout=-1), "holdout must be"),
        (lambda: jg.Refined(GM, "background", bounds={"background": (0, 2)}), "bounds of background"),
        (lambda: jg.Refined(jg.Shifted(GM), "initial"), "put jg.Refined inside"),
    ],
)
def test_wrong_options(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_it_is_rebuilt_by_replace_and_leaves_its_own_names_out_of_tuning():
    model = jg.Refined(jg.Grey(discount=0.9), "background", bounds={"background": (0.2, 0.8)})
    assert dataclasses.replace(model, holdout=0) == model and model.traits.tunable == ("discount",)
