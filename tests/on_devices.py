"""Prints some results as JSON, on whatever devices and processes it is given: `on_devices.py [address rank]`."""

import json
import sys

import jax
import numpy as np
from common import growing

import jaxgrey as jg

results = {}
if len(sys.argv) > 1:
    address = sys.argv[1]
    jax.distributed.initialize(
        address, 2, int(sys.argv[2]), cluster_detection_method="deactivate", coordinator_bind_address=address
    )
else:
    x = growing(0, 101, 10)
    results["fit"] = jg.fit(jg.Grey(), x).fitted
    results["forecast"] = jg.forecast(jg.Grey(), growing(0, 40_000, 10), 3)[::999]
    with jax.enable_x64(True):
        sharding = jax.NamedSharding(jax.make_mesh((jax.device_count(),), ("series",)), jax.P("series"))
        values = jg.forecast(jg.Grey(), jax.device_put(x[:100], sharding), 3)
        assert len(values.devices()) == jax.device_count()
        results["sharded"] = np.asarray(values)

        def forecast(background, x):
            return jg.forecast(jg.Grey(background=background), x, 3)

        def gradients(function, x):
            return jax.jit(jax.grad(lambda *args: function(*args).sum(), (0, 1)))(0.4, x)

        automatic = jax.sharding.Mesh(np.array(jax.devices()), ("series",))
        for name, mesh in {"explicit": sharding.mesh, "automatic": automatic}.items():
            placed = jax.device_put(x[:100], jax.NamedSharding(mesh, jax.P("series")))
            each = jax.shard_map(forecast, mesh=mesh, in_specs=(jax.P(), jax.P("series")), out_specs=jax.P("series"))
            results[f"{name} shard_map"] = each(jax.numpy.array(0.4), placed)
            with jax.set_mesh(mesh):
                results[f"{name} fit"] = jax.jit(lambda x: jg.fit(jg.Grey(), x))(placed).forecast(3)
                results[f"{name} shared"], results[f"{name} own"] = gradients(forecast, placed)
                results[f"{name} mapped shared"], results[f"{name} mapped own"] = gradients(each, placed)
                results[f"{name} NumPy"] = jg.forecast(jg.Grey(), growing(0, 40_000, 10), 3)[-3:]
study = jg.monte_carlo(jg.IntegralMatching(), jg.System(0.1, 2.0), np.arange(10), noise=0.1, replications=2501, key=0)
results["study"] = [study.mean.A, study.std.A, study.mape_out, study.failures, *study.quantile(0.3)]
print(
    json.dumps({"devices": jax.device_count()} | {name: np.asarray(value).tolist() for name, value in results.items()})
)
