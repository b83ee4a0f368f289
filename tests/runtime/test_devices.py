"""Several devices and processes give one device's results, and everything lowers for CUDA. No GPU is used."""

import contextlib
import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import on_devices
import pytest
from common import ROOT, close, python
from presets import HORIZON, PRESETS, data

import jaxgrey as jg
from jaxgrey._runtime import devices, plan, workers
from jaxgrey._runtime.settings import using
from jaxgrey._simulation import monte_carlo, truth


def results(*arguments, count=1):
    flags = f"--xla_force_host_platform_device_count={count} --xla_backend_optimization_level=0"
    printed = python(ROOT / "tests" / "on_devices.py", *arguments, XLA_FLAGS=flags, JAX_PLATFORMS="cpu")
    found = json.loads(printed.splitlines()[-1])
    assert found.pop("devices") == 2
    return found


def test_two_devices_give_the_result_of_one(x64):
    x, total = on_devices.X[:100], jax.jit(jax.grad(lambda *both: on_devices.forecast(*both).sum(), (0, 1)))
    expected = on_devices.on_the_host() | {"study": on_devices.study(), "forecast": on_devices.forecast(0.4, x)}
    expected["shared"], expected["own"] = total(0.4, x)
    for name, values in results(count=2).items():
        close(values, expected[name.split()[-1]], 1e-10)


def test_two_processes_share_a_study():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(lambda rank: results(address, rank), range(2)):
            close(found["study"], on_devices.study(), 1e-10)


def lowers_for_cuda(function, *arguments):
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text
    assert [line for line in re.findall(r"stablehlo\.dot_general.*", text) if "[HIGHEST, HIGHEST]" not in line] == []


@pytest.mark.parametrize("model", [jg.IntegralMatching(outputs=10), PRESETS["kgm1n"]], ids=["ten outputs", "kernel"])
def test_matrix_products_keep_their_precision_on_cuda(model):
    x, drivers = (np.ones((3, 30, 10)), {}) if model.outputs else data(model)
    lowers_for_cuda(lambda x: jg.forecast(model, x, HORIZON, **drivers), x)


def test_refinement_lowers_for_cuda():
    lowers_for_cuda(lambda x: jg.refine(jg.Grey(), x, "all").params, jnp.ones((3, 10)))


def test_the_check_notices_a_plain_matmul():
    with pytest.raises(AssertionError):
        lowers_for_cuda(lambda a: a @ a, jnp.eye(3))


def test_arrays_on_the_cpu_get_the_cpus_program_under_jit_beside_a_gpu(monkeypatch):
    def lowered(platform):
        traced = jax.jit(lambda x: jg.forecast(jg.Grey(), x, 3)).trace(np.ones((100, 8), np.float32))
        return traced.lower(lowering_platforms=(platform,)).as_text()

    alone = lowered("cpu")
    monkeypatch.setattr(plan, "target_of", lambda _: plan.Target(False, 2**34))  # the default device is a GPU
    assert lowered("cpu") == alone
    assert "stablehlo.map" in lowered("cuda") and "stablehlo.map" not in alone


def batch_of(model, size):
    return lambda: jg.forecast(model, np.broadcast_to(np.arange(1.0, 13), (size, 12)), 6)


def study_of(size):
    return lambda: jg.monte_carlo(jg.Grey(), jg.System(0.1, 2), np.arange(12), noise=0.1, key=0, replications=size)


@pytest.mark.parametrize(
    "call, cores, chosen, float64, expected",
    [
        (batch_of(jg.Grey(), 10**6), 2, None, True, "cpu"),  # 50 ms of work
        (batch_of(jg.Grey(), 10**9), 2, None, True, "gpu"),
        (batch_of(jg.Grey(), 10**9), 16, None, True, "cpu"),  # the transfers alone take longer
        (batch_of(jg.Auto(), 10**9), 16, None, True, "gpu"),
        (batch_of(jg.Grey(), 3), 16, "gpu", True, "gpu"),
        (batch_of(jg.Grey(), 10**9), 2, "gpu", False, "cpu"),
        (study_of(10**6), 16, None, True, "cpu"),
        (study_of(10**9), 16, None, True, "gpu"),
        (study_of(10), 16, "gpu", True, "gpu"),
    ],
)
def test_work_goes_to_a_gpu_if_that_repays_its_compilation_or_was_chosen(
    call, cores, chosen, float64, expected, monkeypatch
):
    def stop(device):
        raise LookupError(device.platform)

    monkeypatch.setattr(devices, "local_devices", lambda: (SimpleNamespace(platform="gpu"),))
    monkeypatch.setattr(devices, "default_device", lambda: chosen)
    monkeypatch.setattr(devices, "has_float64", lambda _: float64)
    monkeypatch.setattr(monte_carlo, "on_device", lambda settings, _: using(**settings._asdict()))
    monkeypatch.setattr(truth, "on_device", monte_carlo.on_device)
    monkeypatch.setattr(workers, "cores", lambda: cores)
    monkeypatch.setattr(plan, "target_of", stop)
    monkeypatch.setattr(plan, "plan_for", plan.plan_for.__wrapped__)
    monkeypatch.setattr(jax, "default_device", lambda _: contextlib.nullcontext())
    with pytest.raises(LookupError, match=expected):
        call()


def test_the_device_that_holds_the_data_wins(monkeypatch):
    monkeypatch.setattr(devices, "local_devices", lambda: (SimpleNamespace(platform="gpu"),))
    assert devices.devices_for(np.dtype(np.float32), jax.devices()[0], worthwhile=True) == (jax.devices()[0],)


def test_small_calls_never_touch_an_accelerator(monkeypatch):
    def calls():
        study = jg.monte_carlo(jg.Grey(), jg.System(0.1, 2), np.arange(9), noise=0.1, key=0, block_size=64)
        return jg.forecast(jg.Grey(), jg.simulate(jg.System(0.1, 2), np.arange(9), noise=0.1, key=0), 3), study.std.A

    monkeypatch.setattr(devices, "local_devices", lambda: (SimpleNamespace(platform="gpu"),))  # JAX would refuse it
    plan.plan_for.cache_clear()
    found = calls()
    monkeypatch.undo()
    jax.tree.map(close, found, calls())


def test_a_device_without_float64_and_without_a_cpu_beside_it_is_explained(monkeypatch):
    def no_cpu(backend=None):
        raise RuntimeError("Unknown backend cpu")

    assert devices.has_float64(jax.devices()[0])
    monkeypatch.setattr(devices, "local_devices", lambda: (SimpleNamespace(platform="tpu", device_kind="a TPU"),))
    monkeypatch.setattr(devices, "has_float64", lambda _: False)
    monkeypatch.setattr(jax, "local_devices", no_cpu)
    assert devices.devices_for(np.dtype(np.float32))[0].platform == "tpu"
    with pytest.raises(RuntimeError, match=r"a TPU does not have.*JAX_PLATFORMS"):
        devices.devices_for(np.dtype(np.float64))
