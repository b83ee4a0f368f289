"""The text of a formula gives the fit's own values."""

import numpy as np
import pytest
from common import close
from presets import PRESETS, data

import jaxgrey as jg

BOTH = ["gm11", "gpm", "agm11", "ngm11k", "ngm11kc", "fourier_gm", "mgm", "exponential"]
OF_X = ["imde", "dgm11", "ndgm11", "ugm11", "gm21", "dgm21", "shifted", "linear_trend", "naive", "drift"]
OF_Y = ["fgm11", "nipgm11", "verhulst", "nbgm11", "fangbm11"]


def evaluated(text, name, t):
    lines = [line.partition(" = ")[2] for line in text.splitlines() if line[0] == name and "(t) = " in line]
    return np.squeeze([eval(line, {"t": t, "exp": np.exp, "sin": np.sin, "cos": np.cos}) + 0 * t for line in lines]).T


@pytest.mark.parametrize("name", BOTH + OF_X + OF_Y)
def test_a_closed_form(name):
    fit, t = jg.fit(PRESETS[name], data(PRESETS[name])[0][0]), np.arange(1.0, 16)
    text, first = fit.formula(), 12 if name in ("naive", "drift") else 1
    if name not in OF_Y:
        close(evaluated(text, "x", t[first:]), np.r_[fit.fitted, fit.forecast(3)][first:], 5e-5)
    if name not in OF_X:
        close(evaluated(text, "y", t[:12]), fit.response(t[:12]), 5e-5)


def test_it_is_in_the_callers_times_and_has_no_needless_term():
    t = 2000 + np.arange(12) / 2
    assert jg.fit(jg.Grey(), np.full(12, 5.0), t=t).formula().endswith("x(t) = 5.0")
    assert jg.fit(jg.models.imde(2), 3 * t - 5990, t=t).formula() == "x(t) = 3.0 * (t - 2000) + 10.0"


@pytest.mark.parametrize("name", ["gm11_power", "rolling", "gm1n"])
def test_a_model_without_one_gives_its_equation(name):
    x, drivers = data(model := PRESETS[name])
    assert jg.fit(model, x, exog=drivers.get("exog"))[0].formula().startswith("dy/dt = ")
