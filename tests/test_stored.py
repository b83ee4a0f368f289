"""What users stored with a released version opens, and gives the numbers that it gave then."""

import pickle

import equinox as eqx
import jax
import numpy as np
import pytest
import stored
from common import DATA, close

FOLDER = DATA / "format1"
EXPECTED = pickle.loads((FOLDER / "expected.pickle").read_bytes())


def load(kind, name):
    return pickle.loads(pickle.loads((FOLDER / f"{kind}.pickle").read_bytes())[name])


def same(found, kind, name, tolerance=1e-8):
    for a, b in zip(stored.plain(found), EXPECTED[kind][name], strict=True):
        close(a, b, 1e-4 if b.dtype == np.float32 else tolerance)


@pytest.mark.filterwarnings("ignore::jaxgrey.FitWarning")
@pytest.mark.parametrize("name", EXPECTED["models"])
def test_a_pickled_model(name):
    model = load("models", name)
    same([model, stored.forecast(model)], "models", name)
    assert jax.tree.structure(model) == jax.tree.structure(stored.MODELS[name])


def test_a_file_of_leaves():
    like = [stored.altered(stored.MODELS[name]) for name in EXPECTED["models"]]
    for name, model in zip(EXPECTED["models"], eqx.tree_deserialise_leaves(FOLDER / "models.eqx", like), strict=True):
        for found, expected in zip(jax.tree.leaves(model), EXPECTED["models"][name][:-1], strict=True):
            close(found, expected, 0)


@pytest.mark.parametrize("name", EXPECTED["fits"])
def test_a_pickled_fit(name):
    same(stored.answers(load("fits", name)), "fits", name)


@pytest.mark.parametrize("name", EXPECTED["results"])
def test_another_pickled_result(name):
    same(stored.numbers(name, load("results", name)), "results", name, 1e-12)
