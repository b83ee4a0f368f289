"""The plan for an accelerator, compiled and run on the CPU. No GPU is used."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import close, growing, several
from hypothesis import given
from hypothesis import strategies as st
from presets import FAMILIES

import jaxgrey as jg
from jaxgrey._runtime import host, plan, traced
from jaxgrey._runtime.program import work_on
from jaxgrey._simulation import monte_carlo

BUDGET = 2**28
SIZE = 10**6
OUT_OF_MEMORY = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")


@pytest.fixture(autouse=True)
def _accelerator(monkeypatch):
    monkeypatch.setattr(plan, "target_of", lambda _: plan.Target(False, BUDGET))


class Compiled(Exception):
    pass


def in_flight(function, *arguments):
    """Stop with the bytes that XLA needs for all the blocks that a device holds at once."""
    found = function.lower(*arguments).compile().memory_analysis()
    raise Compiled(
        plan.IN_FLIGHT * (found.temp_size_in_bytes + found.argument_size_in_bytes + found.output_size_in_bytes)
    )


def within_budget(call):
    with pytest.raises(Compiled) as stopped:
        call()
    assert BUDGET / 256 < stopped.value.args[0] <= BUDGET


@pytest.fixture
def _first_block(monkeypatch):
    monkeypatch.setattr(
        host.Kernel, "__call__", lambda self, *args: in_flight(self.compiled, *self.arguments(*args[:2]))
    )
    monkeypatch.setattr(host.workers, "threads_for", lambda _: 1)


def many(*shape):
    return np.broadcast_to(several(0, shape[0], shape[1] if shape[1:] else 1).reshape(shape), (SIZE, *shape))


@pytest.mark.parametrize(
    "name, n, horizon",
    [*((name, 30, 6) for name in FAMILIES), ("kgm1n", 100, 6), ("gm11", 12, 10_000), ("krngm", 30, 1000)],
)
@pytest.mark.sample("gm11-30-6", "kgm1n-100-6", "auto-30-6")
def test_forecasts_fit_the_budget(name, n, horizon, _first_block):
    model = FAMILIES[name]
    drivers = {"exog": many(n, 1), "future_exog": many(horizon, 1)} if model.lags else {}
    within_budget(lambda: jg.forecast(model, many(n, 2) if model.outputs else many(n), horizon, **drivers))


@pytest.mark.parametrize("over", [("background", "initial"), "all"])
def test_refinement_fits_the_budget(over, _first_block):
    within_budget(lambda: jg.refine(jg.Grey(), many(30), over))


def test_monte_carlo_fits_the_budget(monkeypatch):
    reduced = monte_carlo.reduced
    monkeypatch.setattr(monte_carlo, "reduced", lambda *args: in_flight(reduced, *args))
    system, model = jg.System(np.eye(2) / 10, [1, 2]), jg.IntegralMatching(outputs=2)
    within_budget(lambda: jg.monte_carlo(model, system, np.arange(101) / 20, noise=0.1, key=0, replications=10**8))


@pytest.mark.matrix
def test_arrays_on_the_device_and_their_gradients_are_taken_in_blocks():
    def total(x, exog):
        return jg.forecast(FAMILIES["kgm1n"], x, 6, exog=exog, future_exog=exog[:, :6]).sum()

    arrays = [jax.ShapeDtypeStruct(shape, np.float32) for shape in ((50_000, 100), (50_000, 100, 1))]
    for function in (total, jax.grad(total)):
        assert jax.jit(function).lower(*arrays).compile().memory_analysis().temp_size_in_bytes <= BUDGET


@given(st.integers(1001, 10**9), st.integers(1, 10**7), st.integers(20, 36), st.integers(1, 8))
def test_padding_is_under_half_of_a_batch(size, working, bits, devices):
    blocks = plan.accelerator_blocks(size, plan.Cost(100, working, 1), plan.Target(False, 2**bits), devices)
    assert -size % blocks.capacity < size / 2


def test_the_plan_gives_the_results_of_the_cpu(monkeypatch):
    x = growing(0, 1500, 12)
    found = jg.forecast(jg.Grey(), x, 3), jax.jit(jg.forecast, static_argnums=2)(jg.Grey(), x, 3)
    monkeypatch.undo()
    close(found[0], jg.forecast(jg.Grey(), x, 3))
    close(found[1], found[0], 1e-4)


def test_a_block_is_halved_when_memory_runs_out(monkeypatch):
    x, call, tried = growing(0, 1500, 12), host.Kernel.__call__, set()
    expected = jg.forecast(jg.Grey(), x, 3)

    def limited(self, *args):
        tried.add(self.sweep.capacity)
        if self.sweep.capacity > 300:
            raise OUT_OF_MEMORY
        return call(self, *args)

    monkeypatch.setattr(host.Kernel, "__call__", limited)
    close(jg.forecast(jg.Grey(), x, 3), expected)
    assert tried == {1024, 512, 256}


def test_a_study_is_halved_when_memory_runs_out(monkeypatch):
    def study():
        return jg.monte_carlo(jg.Grey(), jg.System(0.1, 2), np.arange(9), noise=0.1, key=0, block_size=64)

    def limited(size, *args):
        if size > 32:
            raise OUT_OF_MEMORY
        return reduced(size, *args)

    expected, reduced = study(), monte_carlo.reduced
    monkeypatch.setattr(monte_carlo, "reduced", limited)
    close(study().std.A, expected.std.A)


def test_the_budget_of_device_arrays_is_halved_when_memory_runs_out(monkeypatch):
    def limited(work, target, *args):
        budgets.append(target.budget)
        if target.budget > BUDGET / 4:
            raise OUT_OF_MEMORY
        return mapped(work, target, *args)

    x, mapped, budgets = jnp.arange(20.0), traced._map, []
    monkeypatch.setattr(traced, "_map", limited)
    close(traced.map_traced(*work_on(jnp.multiply, x, x[2])), 2 * x)
    assert budgets == [BUDGET, BUDGET / 2, BUDGET / 4]
