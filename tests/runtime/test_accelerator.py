"""The forms that an accelerator gets, run on the CPU, give the CPU's own results. No GPU is used."""

import contextlib
import functools
import itertools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from common import close
from gpu_rows import planned_for_a_gpu
from jax import lax
from presets import HORIZON, PRESETS, data

import jaxgrey as jg
from jaxgrey._runtime import accelerator, recurrences
from jaxgrey._runtime.accelerator import ArrayForm, ScalarForm
from jaxgrey._runtime.formulas import in_formulas
from jaxgrey._runtime.lanes import in_lanes
from jaxgrey._runtime.mapping import work_on
from jaxgrey._runtime.program import program_of
from jaxgrey._runtime.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::jaxgrey.FitWarning")

BUDGETS = itertools.count(2**36, 2)


@contextlib.contextmanager
def accelerated(form=None):
    """Plan for an accelerator, in one form if that is given. It yields a set that collects the forms that are run."""
    forms, chosen = set(), accelerator.form_for

    def form_for(program, complete, own):
        found = (form or chosen)(program, complete, own)
        forms.add(type(found))
        return found

    # No kernel that was made before is used, since each budget has its own.
    with (
        planned_for_a_gpu(next(BUDGETS)),
        mock.patch.object(accelerator, "form_for", form_for),
    ):
        yield forms


def agree(call, form=None, tolerance=1e-9):
    """Check a call on both kinds of device, and return the forms that the accelerator got."""
    expected = call()
    with accelerated(form) as forms:
        found = call()
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        close(a, b, tolerance if np.asarray(b).dtype.kind == "f" else 0)
    return forms


def spoilt(x):
    """Four series: a whole one, one with a gap, one that is too short, and one with an infinite value."""
    x = x.copy()
    x[1, 4], x[2, 2:], x[3, 5] = np.nan, np.nan, np.inf
    return x


@pytest.mark.parametrize("name", ["gm11", "lotka_volterra"])
def test_series_with_gaps_and_failures_agree(name):
    x = spoilt(data(model := PRESETS[name], 4)[0])

    def answers():
        values = jg.forecast(model, x, HORIZON)
        assert np.isfinite(values[:2]).all() and np.isnan(values[2:]).all()
        return values, jg.fit(model, x).reason if name == "gm11" else ()

    assert agree(answers, tolerance=1e-7)


def test_complete_blocks_agree():
    x = data(jg.Auto(), 4)[0].repeat(1024, 0)
    assert agree(lambda: jg.forecast(jg.Auto(), x, HORIZON)) == {ScalarForm}


def test_gradients_agree_and_are_zero_where_a_series_failed(x64):
    x, drivers = data(model := jg.Grey(), 4)

    def gradients():
        found = jax.device_get(
            jax.jit(jax.grad(lambda *a: jnp.nansum(jg.forecast(*a, HORIZON, **drivers)), (0, 1)))(model, spoilt(x))
        )
        assert np.all(found[1][3] == 0) and np.any(found[1][0] != 0)
        return found

    assert agree(gradients, tolerance=1e-6)


def test_the_form_for_long_series_agrees(x64):
    x, drivers = data(model := jg.Grey(), 4, 40)

    def answers():
        total = jax.jit(jax.grad(lambda x: jnp.nansum(jg.fit(model, x).fitted)))
        return jg.forecast(model, spoilt(x), HORIZON, **drivers), total(spoilt(x))

    agree(answers, ArrayForm, 1e-7)


def test_a_study_makes_the_same_draws():
    def study():
        found = jg.monte_carlo(jg.Grey(), jg.System(0.1, 2), np.arange(10), noise=0.05, key=0, replications=150)
        return found.mean, found.std, found.mape_out, found.quantile(0.5), found.failures

    assert agree(study) == {ScalarForm}


def test_a_long_series_keeps_its_arrays():
    x = 100 * np.exp(0.005 * np.arange(400)) + np.cos(np.arange(400))
    with accelerated() as forms:
        close(jg.forecast(jg.Grey(), x, 3), oracle.gm11(x, 3)[-3:], 1e-7)
    assert forms == {ArrayForm}


def test_a_number_joins_a_formula_only_if_nothing_else_reads_it():
    def function(a, b):
        twice = lax.sin(a * b)
        return lax.exp(twice + 1) * a, functools.reduce(lambda total, _: lax.sin(total), range(60), twice - b)

    with mock.patch("jaxgrey._runtime.formulas.LONGEST", 24):
        program = in_formulas(jax.make_jaxpr(function)(np.float32(1), np.float32(2)))
    assert [len(one.params["body"].eqns) for one in program.eqns] == [2, 3, 13, 24, 24]
    a, b = np.arange(6, dtype=np.float32).reshape(2, 3)
    close(jax.jit(lambda *inputs: in_lanes(program, inputs, (True, True)))(a, b), function(a, b), 1e-6)


def in_form(form, function, own, shared):
    """A function of one series over the first axis of `own`, in one of the forms."""
    work, arrays = work_on(function, own, shared)
    inputs = [jnp.moveaxis(a, 0, -1) if mark else jnp.asarray(a) for a, mark in zip(arrays, work.own, strict=True)]
    program = program_of(work, arrays, Settings.current())
    program.traced(False)
    outputs = form(program, False, work.own)(inputs)
    return [jnp.moveaxis(a, -1, 0) for a in outputs]


def moves(x, shared):
    table = x.reshape(2, 3)
    return (
        lax.pad(table, x[0], [(1, -1, 2), (-1, 2, 1)]),
        lax.reshape(table, (3, 2), (1, 0))[::-1, ::2],
        jnp.tile(table, (2, 1)).T,
        jnp.unstack(jnp.stack(jnp.split(x, 3), 1), axis=1),
        jnp.einsum("bi,bij,j->jb", table, jnp.broadcast_to(table[..., None] * shared[None, None], (2, 3, 3)), shared),
        (x > 0).reshape(2, 3) @ (shared > 0),
        x[:0],
    )


def indices(x, shared):
    place, table = (3 * x).astype(int), x.reshape(3, 2)  # some are out of range
    return (
        x[place],
        table[place[:2], place[2:4]],
        table[:, place[:3]],
        jnp.take_along_axis(table, place.reshape(3, 2), 0, mode="clip"),
        jnp.take(shared, place),
        lax.dynamic_slice(table, (place[0], 1), (2, 1)),
        x.at[place[0]].add(jnp.sort(x)[1]),
    )


def control(x, shared):
    halved = jax.vmap(lambda v: lax.while_loop(lambda s: jnp.abs(s[0]) > 0.1, lambda s: s / 2, v))(x.reshape(3, 2))
    count = lax.while_loop(lambda s: s[0] < x @ x, lambda s: (s[0] + shared @ shared, s[1] + 1), (x[0], 0))[1]
    branch = lax.switch(jnp.argmax(x[:3]), [jnp.sin, jnp.zeros_like, lambda v: v * shared[0]], x)
    draws = jax.random.normal(jax.random.fold_in(jax.random.key(0), count), (3,))
    return halved, count, branch, lax.cond(shared[0] > 0, jnp.cos, jnp.exp, x), draws


LOOPS = {
    "a sum": lambda c, row, w: (c[0] + row * w[0], c[1]),
    "a count": lambda c, row, w: (c[0], c[1] + (row > 0).astype(int)),
    "a linear recurrence": lambda c, row, w: (jnp.outer(w[:2], w[1:]) @ c[0] * jnp.cos(row) + row, c[1]),
    "one that reads another": lambda c, row, w: (c[0][::-1] / 2 + jnp.sin(c[1].astype(float)), c[1] + 2),
    "a choice": lambda c, row, w: (jnp.where(row > 0, row, c[0]), c[1]),
    "a square": lambda c, row, w: (c[0] * c[0] / 9 + row, c[1]),
    "two that read each other": lambda c, row, w: (c[0] + c[1].astype(float), c[1] + (c[0][0] > 1).astype(int)),
}


def looped(step, reverse, x, shared):
    return lax.scan(lambda c, row: (step(c, row, shared), c[0] * row), (x[:2], jnp.zeros((), int)), x, reverse=reverse)


@pytest.mark.parametrize(
    "name, form",
    [
        *((name, ScalarForm) for name in ("moves", "indices", "control", "a square")),
        *((name, ArrayForm) for name in LOOPS),
    ],
)
def test_a_form_is_vmap(name, form, x64):
    function = globals().get(name) or functools.partial(looped, LOOPS[name], len(name) % 2 == 0)
    x, shared = (np.random.default_rng(0).normal(size=shape) for shape in ((8, 6), 3))
    expected = jax.tree.leaves(jax.jit(jax.vmap(function, (0, None)))(x, shared))
    found = jax.jit(functools.partial(in_form, form, function))(x, shared)
    for a, b in zip(found, expected, strict=True):
        assert a.dtype == b.dtype
        close(a, b, 1e-12)


@pytest.mark.parametrize("name", LOOPS)
def test_only_a_loop_that_is_not_linear_stays_one(name):
    arguments = jnp.ones(100), jnp.ones(3)
    program = jax.make_jaxpr(functools.partial(looped, LOOPS[name], False))(*arguments)
    rewritten = jax.make_jaxpr(lambda *inputs: recurrences.without_loops(program, inputs))(*arguments)
    assert ("scan" in str(rewritten)) == (name in ("a square", "two that read each other"))
