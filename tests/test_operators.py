"""Relational degrees, buffers and disaster times. Cases name their source."""

import json

import jax
import numpy as np
import pytest
from common import DATA, close, slope

import jaxgrey as jg
from jaxgrey import operators

CASES = {case["model"]: case for case in json.loads((DATA / "more-cases.json").read_text(encoding="utf-8"))}


def agrees(found, case):
    for name, expected in case["expected"].items():
        np.testing.assert_allclose(found[name], expected, rtol=case["rtol"])


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "values" in case["expected"]])
def test_an_operator_agrees_with_its_peer_in_a_batch_with_padding(name, x64):
    case = CASES[name]

    def operator(x):
        if "exog" not in case:
            weights = {key: np.r_[value, 1][: x.shape[-1]] for key, value in case["settings"].items()}
            return operators.buffer(x, name.lower(), **weights)[..., : len(case["x"])]
        others = np.r_[case["exog"], [[1, 2, 3]]][: x.shape[-1]]
        return operators.relational_degree(x, others, name.split()[0].lower(), **case["settings"])

    x = np.array([[*case["x"], np.nan]] * 2)
    traced, gradient = jax.device_get(jax.jit(lambda x: (operator(x), jax.grad(lambda x: operator(x).sum())(x)))(x))
    for found in (operator(x[0, :-1]), operator(x)[1], traced[0]):
        agrees({"values": found}, case)
    direction = np.cos(np.arange(x.size)).reshape(x.shape)
    close(np.sum(gradient * direction), slope(lambda x: operator(x).sum(), x, direction), 1e-5)


def test_disaster_times():
    case = CASES["Disaster times"]
    fit = jg.fit(jg.Grey(), operators.disaster_times(case["x"], 320))
    agrees({"fitted": fit.fitted, "forecast": fit.forecast(2)}, case)
    found = operators.disaster_times([[1, 5, np.nan, 7], [9, 1, 1, 1]], [5, 2], "above", t=[2001, 2002, 2003, 2004])
    close(found, [[2002, 2004], [2001, np.nan]], 0)


def test_a_gap_in_a_relational_degree_is_bridged():
    x, others = np.array([1.0, 2, 3, 4, 5]), np.array([2.0, 5, 8, 11, 14])
    close(operators.relational_degree(np.where(x == 3, np.nan, x), others, "absolute"), 33 / 49)
    assert operators.relational_degree(x, 3 * x, normalize="mean") == 1


def test_an_operator_outside_its_domain_warns():
    with pytest.warns(jg.FitWarning, match="series 1"):
        assert np.isnan(operators.buffer([[1, 2], [0, 2]], "wgawbo")).tolist() == [[False] * 2, [True] * 2]
    with pytest.warns(jg.FitWarning, match="divided by zero"):
        assert np.isnan(operators.relational_degree([1, 2], [[0, 1], [1, 3]])).tolist() == [True, False]
