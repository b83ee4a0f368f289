"""Models and fits behave as ordinary pytrees, under any of JAX's settings."""

import copy
import dataclasses
import inspect
import pickle
import typing

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
import stored
from common import DATA, WATER, close, growing
from jax import lax

import jaxgrey as jg

GM = jg.Grey()
X = growing(0, 3, 12)
YEARS = np.arange(2004, 2016)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda fit: pickle.loads(pickle.dumps(fit))], ids=["copy", "pickle"])
def test_a_fit_of_jax_data_can_be_copied(clone):
    fit = jg.fit(GM, jnp.asarray(X), t=YEARS)
    other = clone(fit)
    assert isinstance(other.forecast(3), jax.Array) and eqx.tree_equal(other, fit)
    close(other.forecast(3), fit.forecast(3), 0)


def test_what_an_earlier_release_pickled_can_be_saved(tmp_path):
    for folder in ("format2", "format3"):
        fit = pickle.loads(pickle.loads((DATA / folder / "fits.pickle").read_bytes())["auto"])
        jg.save(tmp_path / "fit", fit)
        close(jg.interval(jg.load(tmp_path / "fit"), 3), jg.interval(fit, 3), 0)


def test_inspect_finds_the_source_of_every_public_class():
    public = [getattr(module, name) for module in (jg, jg.core) for name in module.__all__]
    for kind in filter(inspect.isclass, public):
        assert f"class {kind.__name__}(" in inspect.getsource(kind)


def test_a_fit_goes_through_a_file_of_leaves(tmp_path):
    fit = jg.fit(jg.Grey(background=0.4), X)
    eqx.tree_serialise_leaves(tmp_path / "fit.eqx", fit)
    close(eqx.tree_deserialise_leaves(tmp_path / "fit.eqx", jg.fit(GM, X[::-1])).forecast(3), fit.forecast(3), 0)


@pytest.mark.parametrize("first", [X[0], jnp.asarray(X[0])], ids=["numpy", "jax"])
def test_a_fit_is_a_scan_carry(first):
    def step(last, x):
        return jg.fit(GM, x, t=YEARS), last.forecast(3)

    last, forecasts = lax.scan(step, jg.fit(GM, first, t=YEARS), X[1:])
    close(np.r_[forecasts, last.forecast(3)[None]], [oracle.gm11(x, 3)[12:] for x in X], 1e-5)


def test_the_shape_of_a_fit_is_that_of_its_trace():
    x = jnp.asarray(X)
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), jg.fit(GM, x, t=YEARS))
    traced = eqx.filter_eval_shape(lambda x: jg.fit(GM, x, t=YEARS), x)
    assert jax.tree.flatten(traced) == jax.tree.flatten(shapes)


def test_the_model_of_a_transformed_fit_can_be_used_again():
    model = jg.Grey(background=0.25, discount=0.75)
    for fit in (jax.jit(lambda x: jg.fit(model, x))(X), jax.jit(lambda x: jg.fit(model, x))(X)[1]):
        close(jg.forecast(fit.model, WATER, 3), jg.forecast(model, WATER, 3), 1e-14)
    mapped = jax.vmap(lambda x: jg.fit(model, x))(X)
    close(jg.forecast(mapped.model, X, 3), jg.forecast(model, X, 3), 1e-14)


def test_clean_data_passes_debug_nans():
    with jax.debug_nans(True), jax.debug_infs(True):
        fit = jg.fit(GM, X)
        found = [fit.fitted, fit.forecast(3), jg.diagnose(fit), jg.interval(fit, 3), jg.backtest(GM, X, 2)]
        found.append(jax.jit(jax.value_and_grad(lambda x: jg.forecast(GM, x, 3).sum()))(X))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))


def test_disable_jit_changes_nothing():
    with jax.disable_jit():
        close(jg.forecast(GM, WATER, 3), oracle.gm11(WATER, 3)[12:])
        close(jax.jit(lambda x: jg.forecast(GM, x, 3))(jnp.asarray(WATER)), oracle.gm11(WATER, 3)[12:], 1e-5)
        assert jax.grad(lambda x: jg.forecast(GM, x, 3).sum())(WATER)[-1] > 0


@pytest.mark.parametrize("name", stored.MODELS)
def test_replace_rebuilds_a_model(name):
    assert eqx.tree_equal(dataclasses.replace(stored.MODELS[name]), stored.MODELS[name])


def test_replace_keeps_the_names_of_the_members_of_best():
    best = jg.Best({"curve": GM, "line": jg.models.imde(2)})
    assert dataclasses.replace(best, horizon=2).labels == ["curve", "line"]
    with pytest.raises(ValueError, match="a different name for each of 1 models"):
        dataclasses.replace(best, models=[GM])


def test_replace_checks_and_repr_shows_values():
    model = dataclasses.replace(jg.Grey(jg.Fourier(4.5)), background=0.25)
    assert "background=0.25" in repr(model) and "period=4.5" in repr(model)
    with pytest.raises(ValueError, match="background"):
        dataclasses.replace(model, background=2)


SECONDS = 1.7e9 + 180 * np.arange(12)


def test_times_keep_their_digits_beside_float32_data():
    x = jnp.asarray(WATER)
    expected, fit = jg.forecast(GM, WATER, 3, t=SECONDS), jg.fit(GM, x, t=SECONDS)
    for found in (
        jg.forecast(GM, x, 3, t=SECONDS),
        fit.forecast(future_t=SECONDS[-1] + [180, 360, 540]),
        jax.jit(lambda x, t: jg.forecast(GM, x, 3, t=t))(x, SECONDS.astype(np.int32)),
        jax.jit(lambda fit: fit.forecast(3))(jg.fit(GM, WATER, t=SECONDS)),
    ):
        close(found, expected, 1e-4)


def test_times_that_have_lost_their_digits_are_a_status():
    with pytest.raises(jg.FitError, match="too few digits"):
        jg.forecast(GM, jnp.asarray(WATER), 3, t=jnp.asarray(SECONDS))


def test_no_public_argument_or_field_is_any():
    modules = (jg, jg.core, jg.frames, jg.metrics, jg.models, jg.operators)
    public = [getattr(module, name) for module in modules for name in module.__all__]
    annotations = {}
    for value in public:
        members = {"": value}
        if isinstance(value, type):
            own = [base for base in value.__mro__ if base.__module__.startswith("jaxgrey")]
            members = {name: getattr(m, "fget", m) for base in own for name, m in vars(base).items()}
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            annotations |= {(value, field.name): field.type for field in fields if field.name[0] != "_"}
        for name, member in members.items():
            if inspect.isfunction(member) and (name == "__init__" or not name.startswith("_")):
                kinds = inspect.get_annotations(member).items()
                annotations |= {(value, name, key): kind for key, kind in kinds if key[0] != "_"}

    def has_any(kind):
        return kind is typing.Any or any(map(has_any, typing.get_args(kind)))

    assert len(annotations) > 500
    assert [where for where, kind in annotations.items() if has_any(kind)] == []
