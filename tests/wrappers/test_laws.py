"""Laws that hold for every wrapper: at a neutral setting it is the model inside, and they compose."""

import functools
import inspect

import numpy as np
import pytest
from common import WATER, close, growing
from presets import FAMILIES, HORIZON, data

import jaxgrey as jg
from jaxgrey._wrappers.wrapper import Wrapper

# Each wrapper at its neutral setting, and the hyperparameters that it adds. Rolling is neutral for the first step.
NEUTRAL = {
    "shifted": (lambda model: jg.Shifted(model, 0.0), ("shift",)),
    "combination": (lambda model: jg.Combination([model]), ()),
    "best": (lambda model: jg.Best([model], horizon=1), ()),
    "rolling": (jg.Rolling, ()),
    "bounded": (lambda model: jg.Bounded(model, -1e9, 1e9), ()),
}
WRAPPERS = {
    "shifted": lambda model: jg.Shifted(model, 5.0),
    "seasonal": lambda model: jg.Seasonal(model, 2),
    "rolling": lambda model: jg.Rolling(model, 10),
    "corrected": lambda model: jg.FourierCorrection(model, 1),
    "combination": lambda model: jg.Combination([model, jg.Grey()]),
    "best": lambda model: jg.Best([model, jg.Grey()], horizon=1),
    "bounded": lambda model: jg.Bounded(model, 0, 1000),
    "trajectory": jg.Trajectory,
    "refined": lambda model: jg.Refined(model, "background", steps=5),
}
NOT_ONE_EQUATION = ("rolling", "corrected", "combination", "best", "refined", "bounded")


def answers(model, x, drivers, horizon=HORIZON):
    fit = jg.fit(model, x, exog=drivers.get("exog"))
    future = {"future_exog": drivers.get("future_exog")}
    return np.array([fit.forecast(horizon, **future), *jg.interval(fit, horizon, 90, **future)])


@pytest.mark.parametrize("wrapper, family", [("combination", "auto"), ("rolling", "gm11")])
def test_a_wrapper_that_changes_nothing_is_the_model_inside(wrapper, family):
    model, (wrap, _) = FAMILIES[family], NEUTRAL[wrapper]
    steps = 1 if wrapper == "rolling" else HORIZON
    close(answers(wrap(model), *data(model))[:, :, :steps], answers(model, *data(model))[:, :, :steps], 1e-8)


def test_seasonal_without_a_season_is_the_model_inside():
    model, x = jg.Grey(), 20 * 1.05 ** np.arange(12) * (1 + 0.01 * np.cos(np.arange(12) * 2 * np.pi / 5))
    close(answers(jg.Seasonal(model, 3), x, {}), answers(model, x, {}), 1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_wrapper_has_the_tunable_names_and_the_needs_of_the_model_inside(family):
    model = FAMILIES[family]
    for wrap, own in [*NEUTRAL.values(), (lambda model: jg.Seasonal(model, 4), ()), (jg.FourierCorrection, ())]:
        wrapped = wrap(model)
        assert wrapped.traits.tunable == model.traits.tunable + own
        for name in ("lags", "regular_only", "averages", "breakdown"):
            assert getattr(wrapped.traits, name) == getattr(model.traits, name) and wrapped.outputs == model.outputs
        assert wrapped.traits.stepped >= model.traits.stepped and wrapped.traits.costly >= model.traits.costly


def test_the_base_of_the_wrappers_passes_on_every_method():
    methods = {name for name, member in vars(jg.Model).items() if inspect.isfunction(member) and name[:2] != "__"}
    assert methods - set(vars(Wrapper)) == {"estimate"}


def test_the_interval_of_shifted_data_is_shifted_back():
    x = growing(1, 3, 12, noise=0.2) - 25
    close(answers(jg.Shifted(jg.Auto(), 30.0), x, {}), answers(jg.Auto(), x + 30, {}) - 30)


def test_best_has_the_interval_of_the_model_that_it_chose():
    x = np.array([20 * 1.3 ** np.arange(12) + np.cos(np.arange(12)), np.minimum(np.arange(12), 5) + 20.0, WATER])
    models = [jg.Grey(), jg.Auto()]
    chosen = jg.fit(jg.Best(models), x).params.chosen
    assert set(chosen) == {0, 1}
    each = np.array([answers(model, x, {}) for model in models])
    close(answers(jg.Best(models), x, {}), each[chosen, :, np.arange(3)].swapaxes(0, 1))


@pytest.mark.parametrize("inner", NOT_ONE_EQUATION)
def test_a_trajectory_fit_of_what_is_not_one_equation_is_refused_with_a_reason(inner):
    with pytest.raises(TypeError, match=r"do not follow from such coefficients.*Put Trajectory inside it"):
        jg.Trajectory(WRAPPERS[inner](jg.Grey()))


# From the inside out. Each wrapper is met inside another and around another, except where that is refused.
@pytest.mark.parametrize(
    "chain",
    [
        "shifted trajectory bounded corrected seasonal combination",
        "seasonal rolling shifted best bounded",
        "corrected refined combination",
        "best rolling",
    ],
)
def test_wrappers_compose(chain):
    model, x = functools.reduce(lambda model, name: WRAPPERS[name](model), chain.split(), jg.Grey()), growing(1, 3, 16)
    close(jg.forecast(model, x[:, :14], 2), x[:, 14:], 0.1)


def test_a_trajectory_fit_around_a_shift_is_that_of_the_shifted_data():
    x = growing(1, 3, 12)
    expected = jg.forecast(jg.Trajectory(jg.Grey()), x + 5, 3) - 5
    close(jg.forecast(jg.Trajectory(jg.Shifted(jg.Grey(), 5.0)), x, 3), expected, 1e-7)
