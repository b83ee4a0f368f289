"""The plan for an accelerator, compiled and run on the CPU. No GPU is used."""

import functools
import math
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from common import close, growing, several
from gpu_rows import planned_for_a_gpu
from hypothesis import given, strategies as st
from presets import FAMILIES

import jaxgrey as jg
from jaxgrey._runtime import accelerator, host, mapping, plan
from jaxgrey._runtime.program import program_of
from jaxgrey._runtime.settings import Settings
from jaxgrey._runtime.sweep import Sweep
from jaxgrey._simulation import monte_carlo

BUDGET = 2**28
SIZE = 10**6
EXHAUSTED = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate"
either_error = pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, ValueError])  # the second, once it is warm


@pytest.fixture(autouse=True)
def _accelerator():
    # The CPU's compiler says nothing about the scalar form's memory.
    with planned_for_a_gpu(BUDGET), mock.patch.object(accelerator, "form_for", accelerator.ArrayForm):
        yield


class Compiled(Exception):
    pass


def in_flight(function, *arguments):
    """Stop with the bytes that XLA needs for all the blocks that a device holds at once."""
    found = function.lower(*arguments).compile().memory_analysis()
    raise Compiled(
        host.workers.IN_FLIGHT * (found.temp_size_in_bytes + found.argument_size_in_bytes + found.output_size_in_bytes)
    )


def within_budget(call):
    with pytest.raises(Compiled) as stopped:
        call()
    assert BUDGET / 256 < stopped.value.args[0] <= BUDGET


@pytest.fixture
def _first_block(monkeypatch):
    monkeypatch.setattr(host, "compile_block", lambda function, arguments: in_flight(function, *arguments))
    monkeypatch.setattr(host, "np", mock.Mock(wraps=np, empty=lambda *_: None, int32=np.int32))  # no room for results
    monkeypatch.setattr(host.workers, "threads_for", lambda _: 1)


def many(*shape):
    return np.broadcast_to(several(0, shape[0], shape[1] if shape[1:] else 1).reshape(shape), (SIZE, *shape))


@pytest.mark.parametrize("name, n, horizon", [("gm11", 12, 10_000), ("kgm1n", 100, 6)])
def test_forecasts_fit_the_budget(name, n, horizon, _first_block):
    model = FAMILIES[name]
    drivers = {"exog": many(n, 1), "future_exog": many(horizon, 1)} if model.traits.lags else {}
    within_budget(lambda: jg.forecast(model, many(n, 2) if model.outputs else many(n), horizon, **drivers))


def test_refinement_fits_the_budget(_first_block):
    within_budget(lambda: jg.refine(jg.Grey(), many(30), "all"))


def test_monte_carlo_fits_the_budget(monkeypatch):
    monkeypatch.setattr(monte_carlo, "with_block", functools.partial(in_flight, monte_carlo.with_block))
    system, model = jg.System(np.eye(2) / 10, [1, 2]), jg.IntegralMatching(outputs=2)
    within_budget(lambda: jg.monte_carlo(model, system, np.arange(101) / 20, noise=0.1, key=0, replications=10**8))


def test_arrays_on_the_device_and_their_gradients_are_taken_in_blocks():
    def total(x):
        return jg.forecast(jg.KRNGM(), x, 6).sum()

    x = jax.ShapeDtypeStruct((50_000, 60), np.float32)
    assert jax.jit(jax.grad(total)).lower(x).compile().memory_analysis().temp_size_in_bytes <= BUDGET


@given(st.integers(1001, 10**9), st.integers(1, 10**7), st.integers(20, 36), st.integers(1, 8))
def test_padding_is_under_half_of_a_batch(size, working, bits, devices):
    length = plan._accelerator_block(size, plan.Cost(100, working, 1), plan.Target(False, 2**bits), devices)
    assert -size % length < size / 2


@given(st.integers(1, 10**6))
def test_a_batch_just_over_a_group_does_not_do_twice_the_work(size):
    program = program_of(
        *mapping.work_on(jnp.multiply, np.ones((1, 100), np.float32), np.float32(2)), Settings.current()
    )
    lanes = Sweep.planned(program, False, (True, False), (False,), size, plan.Target(False, 2**24)).lanes
    assert lanes <= 2**24 / 800 and math.ceil(size / lanes) * lanes < 1.01 * size


def test_a_batch_in_several_groups_gives_each_its_result_and_waits_for_nothing():
    x, weight = jnp.asarray(growing(0, 1001, 100)), jnp.float32(2)
    program = program_of(*mapping.work_on(jnp.multiply, x, weight), Settings.current())
    sweep = Sweep.planned(program, False, (True, False), (False,), len(x), plan.Target(False, 2**20))
    assert sweep.lanes < len(x) / 3 and "while" not in str(jax.make_jaxpr(sweep.over)([x, weight]))
    close(jax.jit(sweep.over)([x, weight])[0], 2 * x)
    close(jax.jit(sweep._replace(summed=(True,)).over)([x, weight])[0], 2 * x.sum(0), 1e-5)


def test_the_plan_gives_the_results_of_the_oracle():
    x = growing(0, 1500, 12)
    found = jg.forecast(jg.Grey(), x, 3), jax.jit(jg.forecast, static_argnums=2)(jg.Grey(), x, 3)
    close(found[0], [oracle.gm11(row, 3)[-3:] for row in x])
    close(found[1], found[0], 1e-4)


@either_error
def test_a_block_is_halved_when_memory_runs_out(error, monkeypatch):
    x, call, tried = growing(0, 1500, 12), host._in_blocks, set()
    expected = jg.forecast(jg.Grey(), x, 3)

    def limited(*args):
        tried.add(args[-1])
        if args[-1] > 300:
            raise error(EXHAUSTED)
        return call(*args)

    monkeypatch.setattr(host, "_in_blocks", limited)
    close(jg.forecast(jg.Grey(), x, 3), expected)
    assert tried == {1024, 512, 256}


@either_error
def test_a_study_is_halved_when_memory_runs_out(error, monkeypatch):
    def study():
        return jg.monte_carlo(jg.Grey(), jg.System(0.1, 2), np.arange(9), noise=0.1, key=0, block_size=64)

    def limited(size, *args):
        if size > 32:
            raise error(EXHAUSTED)
        return with_block(size, *args)

    expected, with_block = study(), monte_carlo.with_block
    monkeypatch.setattr(monte_carlo, "with_block", limited)
    close(study().std.A, expected.std.A)


@either_error
def test_the_budget_of_device_arrays_is_halved_when_memory_runs_out(error, monkeypatch):
    def limited(*args, target):
        budgets.append(target.budget)
        if target.budget > BUDGET / 4:
            raise error(EXHAUSTED)
        return mapped(*args, target)

    x, mapped, budgets = jnp.arange(20.0), mapping._looped, []
    monkeypatch.setattr(mapping, "_looped", limited)
    close(mapping.map_arrays(jnp.multiply, x, x[2]), 2 * x)
    assert budgets == [BUDGET, BUDGET / 2, BUDGET / 4]


def test_another_value_error_is_not_taken_for_a_lack_of_memory(monkeypatch):
    monkeypatch.setattr(host, "_in_blocks", failing := mock.Mock(side_effect=ValueError("out of range")))
    with pytest.raises(ValueError, match="out of range"):
        jg.forecast(jg.Grey(), growing(0, 16, 12), 3)
    assert failing.call_count == 1
