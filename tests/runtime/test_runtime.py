"""The runtime gives what `jax.vmap` gives, at every size and whatever a caller keeps of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import ROOT, close, growing, python
from jax import lax

import jaxgrey as jg
from jaxgrey._runtime import plan, workers
from jaxgrey._runtime.mapping import map_arrays


def assorted(own, shared):
    x, scale = own
    table = jnp.where(x[:, None] > 0, scale, shared[None]) * jnp.pad(x, 1)[::2].sum()
    start = (shared, jnp.zeros_like(scale))
    _, sums = lax.scan(lambda c, row: ((c[0] * scale + row, c[1] + 1), c[0] * c[1]), start, table, reverse=True)
    halved = lax.while_loop(lambda v: v > 0.1, lambda v: v / 2, lax.stop_gradient(jnp.abs(scale)))
    branch = lax.cond(scale > 0, jnp.sin, jnp.cos, sums.T.reshape(-1)[::-1])
    return x @ table + halved, branch[jnp.argmax(x)], jnp.stack(jnp.split(x, 2), 1).max(0), x.min(), shared


def with_a_sort(own, shared):
    return assorted((jnp.sort(own[0]), own[1]), shared)


@pytest.mark.parametrize("function, size", [(assorted, 300), (with_a_sort, 2100)])
def test_lanes_are_vmap(function, size, x64):
    rng = np.random.default_rng(0)
    own, shared = (rng.normal(size=(size, 38)), rng.uniform(-1, 1, size)), rng.normal(size=3)

    def everything(mapped):
        gradient = jax.grad(lambda *args: sum(part.sum() for part in mapped(*args)), (0, 1))
        return jax.tree.leaves(jax.jit(lambda *args: (mapped(*args), gradient(*args)))(own, shared))

    expected = everything(jax.vmap(function, (0, None)))
    on_host = map_arrays(function, own, shared, np.dtype(float))
    traced = everything(lambda *args: map_arrays(function, *args))
    for a, b in zip([*traced, *on_host], expected + expected[:5], strict=True):  # the host gives no gradients
        close(a, b, 1e-11)


def test_outputs_and_inputs_that_are_left_unused():
    assert python(ROOT / "tests" / "discarding.py", XLA_FLAGS="--xla_backend_optimization_level=0") == "done\n"


@pytest.mark.parametrize("gap", [None, 0, 2999])
def test_a_large_batch_under_jit_takes_the_variant_that_its_data_needs(gap, x64):
    x = growing(0, 3000, 12)
    if gap is not None:
        x[gap, 4] = np.nan
    found, gradient = forecast_and_gradient(x)
    for i in (0, 1500, 2999):
        alone = forecast_and_gradient(x[i : i + 1])
        close(found[i], jg.forecast(jg.Grey(), x[i], 3))
        close(gradient[i], alone[1][0])


@jax.jit
def forecast_and_gradient(x):
    values, pull = jax.vjp(lambda x: jg.forecast(jg.Grey(), x, 3), x)
    return values, pull(jnp.ones_like(values))[0]


def test_a_gap_in_a_late_block_is_found():
    x = np.tile(growing(0, 1000, 12), (400, 1))
    x[-7, 3] = np.nan
    close(jg.forecast(jg.Grey(), x, 3)[-9:], jg.forecast(jg.Grey(), x[-9:], 3))


@pytest.mark.parametrize(
    "files, quota",
    [
        ({"proc/self/cgroup": "0::/a/b", "sys/fs/cgroup/a/cpu.max": "150000 100000"}, 1.5),
        ({"proc/self/cgroup": "0::/", "sys/fs/cgroup/cpu.max": "max 100000"}, np.inf),
        (
            {
                "proc/self/cgroup": "3:memory:/x\n2:cpu,cpuacct:/docker/x",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "50000",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
            0.5,
        ),
        ({}, np.inf),
    ],
)
def test_a_containers_quota_limits_the_cores(files, quota, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert workers.cpu_quota(tmp_path) == quota
    monkeypatch.setattr(workers, "cpu_quota", lambda: 0.5)
    assert workers.cores.__wrapped__() == 1


def test_the_budget_is_a_share_of_the_devices_free_memory():
    class Device:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": 12 * 2**30, "bytes_in_use": 3 * 2**30}

    assert plan.target_of(Device()) == plan.Target(False, 4 * 2**30)
