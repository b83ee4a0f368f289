"""The paper's two tables, and its lemma, theorem and proposition."""

import re

import numpy as np
import oracle
import pytest
from common import PAPER, WATER, close, growing, several
from hypothesis import given, strategies as st

import jaxgrey as jg

MODELS = {f"IMDE{k}": jg.models.imde(k) for k in range(1, 6)}
MODELS["GPM(1,1,2)"] = jg.models.gpm(2, initial=21.5509)  # the table's start, which counts b1 twice
seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("name", MODELS)
def test_water_table(name):
    water, fit = PAPER["water"], jg.fit(MODELS[name], WATER)
    values = np.r_[fit.fitted, fit.forecast(5)]
    # The table rounds in two stages, through four decimals: IMDE1's 71.89498 for 2016 is printed as 71.90.
    printed = np.floor(np.round(values * 10_000) / 100 + 0.5) / 100
    assert printed.tolist() == water["values_2004_to_2020"][name]
    assert round(jg.metrics.mape(WATER, values[:12]), 2) == water["mape_in"][name]
    assert round(jg.metrics.mape(water["values"][12:], values[12:15]), 2) == water["mape_out"][name]


def test_the_water_example_prints_the_papers_table(example):
    lines = example("water").splitlines()
    columns = zip(*(map(float, line.split()[1:]) for line in lines[1:18]), strict=True)
    found = dict(zip(lines[0].split(), map(list, columns), strict=True))
    assert found.pop("line") and found == PAPER["water"]["values_2004_to_2020"]
    assert re.search(r"(?s)IMDE3 +4\.40 +1\.32 .* line +8\.14 +14\.66 ", "\n".join(lines))
    assert "1,000,000 series" in lines[-1]


def test_the_simulation_example_prints_the_papers_table(example):
    _, *rows, last = map(str.split, example("simulation").splitlines())
    table = {(model, int(n), float(snr), name): (float(mean), float(sd)) for model, n, snr, name, mean, sd, _ in rows}
    columns = [("matching", f"A[{i},{j}]") for i in range(2) for j in range(2)]
    columns += [(model, f"eta[{i}]") for model in ("grey", "matching") for i in range(2)]
    for scenario in PAPER["simulation"]["scenarios"]:
        means, sds = np.transpose([table[model, scenario["n"], scenario["snr"], name] for model, name in columns])
        sd = np.array(scenario["sd"])  # of the paper's 1,000 replications
        assert np.all(np.abs(means - scenario["mean"]) < 4 * sd / np.sqrt(1000))
        assert np.all(np.abs(sds - sd) < 4 * sd / np.sqrt(2000))
    np.testing.assert_allclose(np.array(last[-2:], float), [6.34, 11.57], rtol=0.03)


@given(seeds, st.floats(-100, 100))
def test_lemma_1_a_shift_of_the_cumulative_sum_changes_only_c(seed, shift):
    x, xi = several(seed, 12, 2), np.array([shift, -shift / 3])
    moved = np.r_[x[:1] + xi, x[1:]]
    fit = jg.fit(jg.Grey(jg.Polynomial(1), outputs=2), np.stack([x, moved]))
    (A, A_moved), (c, c_moved) = fit.params.A, fit.params.c
    close(A_moved, A)
    close(fit.params.B[1], fit.params.B[0])
    close(c_moved, c - A @ xi)
    close(fit.fitted[1, 1:], fit.fitted[0, 1:])
    close(*fit.forecast(3))
    y, y_moved = fit.response([1.0, 6.5, 14.0])
    close(y_moved, y + xi)


@given(seeds)
def test_theorem_1_the_reduced_form_solves_for_the_derivative(seed):
    fit = jg.fit(jg.Grey(jg.Polynomial(1), outputs=2), several(seed, 12, 2))
    grey, times = fit.params, np.array([1.0, 6.5, 14.0])
    reduced = jg.to_matching(grey, [1.0])
    x = oracle.solve(lambda t, x: reduced.A @ x + reduced.B[:, 0], reduced.eta, times)
    close(x, fit.response(times) @ grey.A.T + times[:, None] * grey.B.T + grey.c)
    close(jg.to_grey(reduced, [1.0], grey.eta).c, grey.c)


def test_theorem_1_gives_the_papers_grey_form_of_its_simulated_system():
    system = jg.Params(np.array(PAPER["simulation"]["A"]), np.zeros((2, 0)), np.array(PAPER["simulation"]["eta"]))
    close(jg.to_grey(system).c, [1.2550, -0.4625])


@given(seeds, st.floats(0.05, 5))
def test_proposition_1_both_estimators_agree_on_a_regular_grid(seed, h):
    x, t = several(seed, 12, 2), h * np.arange(12)
    grey, matching = (jg.fit(form(outputs=2), x, t=t).params for form in (jg.Grey, jg.IntegralMatching))
    close(matching.A, grey.A)
    close(matching.eta, grey.c + (1 - h / 2) * grey.A @ x[0])


def test_conversion_of_a_batch_of_single_variables():
    grey = jg.fit(jg.models.gpm(2), growing(0, 3, 12)).params
    close(jg.to_matching(grey, [1, 1]).eta, grey.A * grey.eta + grey.B.sum(1) + grey.c)
    with pytest.raises(ValueError, match="2 values of the forcing"):
        jg.to_matching(grey)
