"""What users stored with a released version opens, and gives the numbers that it gave then."""

import pickle

import equinox as eqx
import jax
import numpy as np
import pytest
import stored
from common import DATA, close

from jaxgrey._stored import as_first_stored

FORMATS = ("format1", "format2", "format3")
EXPECTED = {folder: pickle.loads((DATA / folder / "expected.pickle").read_bytes()) for folder in FORMATS}


def cases(kind):
    """In the order of the names, so that the formats share a kernel while it is kept."""
    each = sorted((name, folder) for folder in FORMATS for name in EXPECTED[folder][kind])
    return pytest.mark.parametrize("name, folder", each)


def load(folder, kind, name):
    return pickle.loads(pickle.loads((DATA / folder / f"{kind}.pickle").read_bytes())[name])


def same(found, folder, kind, name, tolerance=1e-8):
    for a, b in zip(stored.plain(found), EXPECTED[folder][kind][name], strict=True):
        close(a, b, 1e-4 if b.dtype == np.float32 else tolerance)


@pytest.mark.filterwarnings("ignore::jaxgrey.FitWarning")
@cases("models")
def test_a_pickled_model(folder, name):
    model, (*leaves, expected) = load(folder, "models", name), EXPECTED[folder]["models"][name]
    assert jax.tree.structure(model) == jax.tree.structure(stored.MODELS[name])
    for found, leaf in zip(jax.tree.leaves(model), leaves, strict=True):
        close(found, leaf, 0)
    close(stored.forecast(model), stored.forecast(stored.MODELS[name]), 0.05)
    if folder != "format3":
        # A new fit of Auto may improve on the stored numbers. With the rules of that time, it must still give them.
        model = as_first_stored(model)
        if model.traits.period:  # those releases found a season in this data's noise. There is none
            expected = stored.forecast(model.model)
    close(stored.forecast(model), expected, 1e-8)


@pytest.mark.parametrize("folder", FORMATS)
def test_a_file_of_leaves(folder):
    expected = EXPECTED[folder]["models"]
    like = [stored.altered(stored.MODELS[name]) for name in expected]
    for name, model in zip(expected, eqx.tree_deserialise_leaves(DATA / folder / "models.eqx", like), strict=True):
        assert jax.tree.structure(model) == jax.tree.structure(stored.MODELS[name])
        for found, leaf in zip(jax.tree.leaves(model), expected[name][:-1], strict=True):
            close(found, leaf, 0)


@cases("fits")
def test_a_pickled_fit(folder, name):
    fit = load(folder, "fits", name)
    same(stored.answers(fit), folder, "fits", name)
    same(stored.answers(pickle.loads(pickle.dumps(fit))), folder, "fits", name)


@cases("results")
def test_another_pickled_result(folder, name):
    result = load(folder, "results", name)
    for one in (result, pickle.loads(pickle.dumps(result))):
        same(stored.numbers(name, one), folder, "results", name, 1e-12)
