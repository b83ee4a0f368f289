"""Plain `jax.vmap` serves JAX's debugging tools, a symbolic batch, and a JAX that has not been tested."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from common import WATER, close, growing

import jaxgrey as jg

X = growing(0, 3, 12)
EXPECTED = [oracle.gm11(row, 3)[12:] for row in X]


def test_with_jit_disabled_a_model_sees_values():
    seen = []

    class Watched(jg.Grey):
        def design(self, series):
            seen.append(float(self.background))
            return super().design(series)

    with jax.disable_jit():
        close(jg.forecast(Watched(), X, 3), EXPECTED)
    assert seen == [0.5]


def test_debug_nans_passes_clean_data_and_stops_at_a_nan():
    with jax.debug_nans(True):
        close(jg.forecast(jg.Grey(), X, 3), EXPECTED)
        with pytest.raises(FloatingPointError):
            jg.forecast(jg.Grey(), np.where(X > 30, np.inf, X), 3)


def test_export_with_a_symbolic_batch():
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("series, 12"), np.float32)
    exported = jax.export.export(jax.jit(lambda x: jg.forecast(jg.Grey(), x, 3)))(shape)
    close(exported.call(X.astype(np.float32)), EXPECTED, 1e-5)


def test_a_print_is_made_for_the_real_series_alone(capfd):
    def basis(t):
        jax.debug.print("t {}", t)
        return jnp.sqrt(t)

    class Printing(jg.Grey):
        def design(self, series):
            jax.debug.print("last {}", series.x[-1, 0])
            return super().design(series)

    jg.forecast(Printing(jg.Basis(basis)), WATER, 3)
    jax.effects_barrier()
    lines = capfd.readouterr().out.splitlines()
    assert [line for line in lines if line.startswith("last")] == ["last 64.5"]
    jg.forecast(Printing(jg.Basis(basis)), [WATER, WATER], 3)
    jax.effects_barrier()
    assert 12 < len(lines) == len(capfd.readouterr().out.splitlines()) / 2


def test_a_later_jax_gives_the_same_results_and_is_mentioned_for_a_large_batch(monkeypatch, x64):
    for module in ("settings", "host"):
        monkeypatch.setattr(f"jaxgrey._runtime.{module}.TESTED", False)
    monkeypatch.setattr("jaxgrey._runtime.program.Program.traced", None)  # no traced program may be read
    close(jg.forecast(jg.Grey(), [*X, X[0, :7]], 3), [*EXPECTED, oracle.gm11(X[0, :7], 3)[7:]])
    close(jax.jit(lambda x: jg.forecast(jg.Grey(), x, 3))(X), EXPECTED)
    study = jg.monte_carlo(jg.IntegralMatching(), jg.System(0.1, 2), np.arange(9), noise=1e-6, key=0, replications=9)
    close(study.mean.A, 0.1, 2e-3)
    with pytest.warns(UserWarning, match=f"this is {jax.__version__}"):
        close(jg.forecast(jg.Grey(), np.tile(X, (6000, 1)), 3)[-3:], EXPECTED)
