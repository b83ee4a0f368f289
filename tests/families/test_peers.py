"""Results of other implementations and of published tables. Each case in `data/peers.json` names its source."""

import numpy as np
import pytest
from common import PEERS

import jaxgrey as jg
from jaxgrey import models


def deng(p):
    """The textbook writes x + a z = b."""
    return {"a": -p.A, "b": p.c}


def forced(*names):
    return lambda p: dict(zip(names, [-p.A, *p.B, p.c], strict=False))


def imde3(p):
    return {"a": p.A, "c": p.B[0], "b1": 2 * p.B[1], "eta": p.eta}


def lotka(p):
    return {"a1": p.A[0, 0], "a2": -p.B[0, 0], "b1": p.A[1, 1], "b2": -p.B[1, 0], "eta": p.eta}


def bernoulli(p):
    return {"a1": p.A, "a2": p.B[0], "r": p.power, "eta": p.eta}


CASES = {
    "gpm": (
        models.gpm(2, initial="consistent"),
        lambda p: {"a": p.A, "b1": p.B[0], "b2": p.B[1], "c": p.c, "eta": p.eta},
    ),
    "imde3": (models.imde(3), imde3),
    "imde3-irregular": (models.imde(3), imde3),
    "gm11-gao": (models.gm11(), deng),
    "gm11-greytheory": (models.gm11(), None),
    "gm11-textbook": (models.gm11(), deng),
    "gm11-greymodels": (models.gm11(), deng),
    "gm11-level-ratio": (models.gm11(), deng),
    "gm11-mathmodels": (models.gm11(), deng),
    "new-information": (jg.Rolling(models.gm11()), None),
    "metabolic": (jg.Rolling(models.gm11(), 5), None),
    "ndgm11": (models.ndgm11(), lambda p: {"beta1": 1 + p.A, "beta2": p.B[0], "beta3": p.c + p.B[0]}),
    "ngm11kc": (models.ngm11kc(), forced("a", "b", "c")),
    "gm11-power": (models.gm11_power(1.5), forced("a", "b", "c")),
    "nbgm11": (models.nbgm11(-0.433), lambda p: {"a": -p.A, "b": p.B[0], "gamma": p.power}),
    "verhulst": (models.verhulst(), forced("a", "b")),
    "verhulst-raw": (models.verhulst(accumulate=False), forced("a", "b")),
    "gm1n": (models.gm1n(), forced("a", "b1", "b2")),
    "gmc1n-trapezoid": (models.gmc1n(response="trapezoid"), forced("a", "b", "u")),
    "gmc1n-midpoint": (models.gmc1n(response="midpoint"), forced("a", "b", "u")),
    "ngm1n": (models.ngm1n(), forced("a", "b", "c", "d")),
    "kgm1n": (models.kgm1n(0.3, 1 / 5, authors_gram=True), None),
    "ide-nbgm": (models.nbgm11("estimated", method="matching"), bernoulli),
    "nls": (jg.Trajectory(models.imde(1)), lambda p: {"a": p.A, "eta": p.eta}),
    "agm11": (models.agm11(), deng),
    "lotka-grey": (models.lotka_volterra(), lotka),
    "lotka-matching": (models.lotka_volterra(method="matching"), lotka),
}


def agree(found, expected, printed):
    """To 1e-7 for a peer that was run, and to the last digit for a printed figure."""
    if not printed:
        return np.testing.assert_allclose(found, expected, rtol=1e-7)
    digits = max(len(repr(float(value)).partition(".")[2]) for value in np.ravel(expected))
    return np.testing.assert_allclose(found, expected, rtol=1e-12, atol=0.5 * 10.0**-digits)


def fitted(name, model=None):
    case = PEERS[name]
    n = len(case["x"])
    exog = {"exog": case["exog"][:n]} if "exog" in case else {}
    future = {"future_exog": case["exog"][n:]} if "exog" in case else {}
    return jg.fit(model or CASES[name][0], case["x"], t=case.get("t"), **exog), future


@pytest.mark.parametrize(
    "name", [name for name in PEERS if name not in ("kgm1n", "ide-nbgm", "gm11-textbook", "fgm11")]
)
def test_peer(name):
    expected, printed = PEERS[name]["expected"], PEERS[name]["provenance"] == "read"
    fit, future = fitted(name)
    assert expected.keys() & {"params", "fitted", "forecast"}
    for key, value in expected.get("params", {}).items():
        agree(CASES[name][1](fit.params)[key], value, printed)
    if "fitted" in expected:
        agree(fit.fitted, expected["fitted"], printed)
    if "forecast" in expected:
        agree(fit.forecast(len(expected["forecast"]), **future), expected["forecast"], printed)


def test_the_fractional_table_for_some_order_that_rounds_to_the_printed_one():
    case, orders = PEERS["fgm11"], np.linspace(0.70595, 0.70605, 201)
    fit = jg.fit(models.fgm11(orders), [case["x"]] * len(orders))
    gaps = np.c_[fit.fitted, fit.forecast(6)] - (case["expected"]["fitted"] + case["expected"]["forecast"])
    assert np.abs(gaps).max(1).min() < 1e-4  # one unit of the last digit; no order comes within half of one


def test_the_textbook_truncates_its_last_digit():
    params = fitted("gm11-textbook")[0].params
    assert {key: np.trunc(value * 1e4) / 1e4 for key, value in deng(params).items()} == PEERS["gm11-textbook"][
        "expected"
    ]["params"]


@pytest.mark.parametrize("authors_gram, inside, outside", [(True, 6.0602, 3.5672), (False, 6.0779, 4.6374)])
def test_kgm_with_either_gram_matrix(authors_gram, inside, outside):
    case = PEERS["kgm1n"]
    fit, future = fitted("kgm1n", models.kgm1n(0.3, 1 / 5, authors_gram=authors_gram))
    agree(jg.metrics.mape(case["x"], fit.fitted), inside, True)
    agree(jg.metrics.mape(case["holdout"], fit.forecast(5, **future)), outside, True)


def test_separable_least_squares_and_its_refinement_for_the_bernoulli_model():
    case, (fit, _) = PEERS["ide-nbgm"], fitted("ide-nbgm")
    for key, value in case["expected"]["params"].items():
        agree(bernoulli(fit.params)[key], value, False)
    # The peer integrates numerically, and its own fitted values are 4e-7 from the exact solution of its parameters.
    np.testing.assert_allclose(fit.fitted, case["expected"]["fitted"], atol=5e-7, rtol=0)
    refined = jg.refine(fit.model, case["x"], t=case["t"], over="all")
    for key, value in case["expected"]["params_nls"].items():
        agree(bernoulli(refined.params)[key], value, False)


def test_the_squared_error_of_the_trajectory_fit():
    agree(np.sum(fitted("nls")[0].residuals ** 2), PEERS["nls"]["expected"]["sse"], False)


def test_rolling_fitted_values_are_one_step_forecasts():
    agree(fitted("metabolic")[0].fitted[5:], PEERS["metabolic"]["expected"]["one_step_ahead_k6_to_10"], False)


def test_trend_and_potency_weights():
    weights = 1 - np.array(PEERS["agm11"]["expected"]["alpha"])
    agree(fitted("agm11", jg.Grey(background=weights))[0].fitted, fitted("agm11")[0].fitted, False)


@pytest.mark.parametrize("name", ["gm11-greymodels", "gm1n"])
def test_posterior_checks(name):
    checks, expected = jg.diagnose(fitted(name)[0]), PEERS[name]["expected"]
    agree([checks.C, checks.P], [expected["C"], expected["P"]], False)


def test_level_ratios():
    checks, expected = jg.diagnose(fitted("gm11-level-ratio")[0]), PEERS["gm11-level-ratio"]["expected"]
    agree(checks.level_ratio, expected["level_ratio"], False)
    low, high = expected["level_ratio_bounds"]
    ends = [[1, 1, 1, 1, 1, 1, 1 / ratio] for ratio in (low * 0.999, low * 1.001, high * 0.999, high * 1.001)]
    assert jg.diagnose(jg.fit(models.gm11(), ends)).level_ratio_ok.tolist() == [False, True, True, False]
