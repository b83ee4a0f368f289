"""Several devices and processes give one device's results, and everything lowers for CUDA. No GPU is used."""

import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import ROOT, close, python
from presets import HORIZON, PRESETS, data

import jaxgrey as jg
from jaxgrey._simulation.monte_carlo import read_setup, reduced
from jaxgrey._simulation.truth import read_truth


def results(*arguments, devices=1):
    flags = f"--xla_force_host_platform_device_count={devices} --xla_backend_optimization_level=0"
    printed = python(ROOT / "tests" / "on_devices.py", *arguments, XLA_FLAGS=flags, JAX_PLATFORMS="cpu")
    return json.loads(printed.splitlines()[-1])


@pytest.mark.matrix
def test_two_devices_and_two_processes_give_the_result_of_one():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with ThreadPoolExecutor(2) as pool:
        processes = list(pool.map(lambda rank: results(address, rank), range(2)))
    one = results()
    close(one["explicit mapped shared"], one["automatic shared"], 1e-10)
    for other in [results(devices=2), *processes]:
        assert other.pop("devices") == 2
        for name, values in other.items():
            close(values, one[name], 1e-10)


def lowers_for_cuda(function, *arguments):
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text
    assert [line for line in re.findall(r"stablehlo\.dot_general.*", text) if "[HIGHEST, HIGHEST]" not in line] == []


OTHERS = {
    "auto": jg.Auto(),
    "ten outputs": jg.IntegralMatching(outputs=10),
    "instrumental": jg.IntegralMatching(estimator="instrumental"),
    "two stage": jg.IntegralMatching(estimator="two_stage"),
    "basis": jg.Grey(jg.Basis(jnp.sqrt)),
}


@pytest.mark.parametrize("name", PRESETS | OTHERS)
@pytest.mark.sample("gm11", "imde", "mgm", "lotka_volterra", "kgm1n", "auto")
def test_fit_and_forecast_lower_for_cuda(name):
    model = (PRESETS | OTHERS)[name]
    x, drivers = (np.ones((3, 30, 10)), {}) if model.outputs == 10 else data(model)
    lowers_for_cuda(
        lambda x: (jg.fit(model, x, exog=drivers.get("exog")), jg.forecast(model, x, HORIZON, **drivers)), x
    )


@pytest.mark.parametrize("over", [("background", "initial"), "all"])
def test_refinement_lowers_for_cuda(over):
    lowers_for_cuda(lambda x: jg.refine(jg.Grey(), x, over).params, jnp.ones((3, 10)))


def test_the_monte_carlo_step_lowers_for_cuda():
    system = jg.System(jnp.eye(2) / 10, jnp.ones(2))
    setup = read_setup(
        [jg.IntegralMatching(outputs=2)], read_truth(system, np.arange(21), None, 5), 100, None, 0.1, 0.5, None, 0
    )
    lowers_for_cuda(lambda setup: reduced(64, np.array([0, 100], np.uint32), setup), setup)


def test_the_check_notices_a_plain_matmul():
    with pytest.raises(AssertionError):
        lowers_for_cuda(lambda a: a @ a, jnp.eye(3))
