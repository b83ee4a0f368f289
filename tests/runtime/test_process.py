"""A result depends on its arguments alone, and the library leaves its process as it was."""

import gc
import io
import pickle
import signal
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import oracle
import pytest
from common import WATER, close, growing, python, unseen

import jaxgrey as jg
from jaxgrey._runtime import workers


def test_identical_calls_give_the_same_bits_in_any_process_whatever_came_between():
    code = """
import hashlib, numpy as np, jaxgrey as jg
x, model, seen = 20 * 1.05 ** np.arange(15) * np.random.default_rng(0).normal(1, 0.03, (600, 15)), jg.Grey(), set()
for call in range(1500):
    seen.add(hashlib.sha256(jg.forecast(model, x, 5).tobytes()).hexdigest())
    if call == {}:
        jg.interval(jg.fit(model, x), 5)
print(*seen)
"""
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda call: python("-c", code.format(call)).split(), (-1, -1, 700)))
    assert len(found[0]) == 1 and found == [found[0]] * 3


def test_an_inline_equation_is_compiled_once_unless_it_changes(compilations):
    def forecast(power):
        return jg.forecast(jg.Grey(jg.Basis(lambda t: t**power)), WATER, 3)

    first = forecast(0.5)
    compilations.clear()
    close(forecast(0.5), first, 0)
    assert not compilations
    close(forecast(2.0), jg.forecast(jg.Grey(jg.Power(2.0)), WATER, 3))


def test_the_kernel_of_a_function_is_freed_after_sixteen_others(monkeypatch):
    from jaxgrey._runtime import host

    programs, kernel = [], host._kernel
    monkeypatch.setattr(host, "_kernel", lambda *given: programs.append(weakref.ref(given[0])) or kernel(*given))
    for level in range(17):

        class Level(jg.Model):
            function: object
            outputs = None
            params = equation = fitted = None

            def estimate(self, series):
                return jg.core.Estimate((), np.int8(0), 0, series.step)

            def predict(self, theta, series, future):
                return self.function(future.t)[:, None]

        assert jg.forecast(Level(lambda t, level=level: 0 * t + level), WATER, 1) == level
    gc.collect()
    assert [program() is None for program in programs] == [True] + [False] * 16


def test_the_results_of_a_large_batch_outlive_the_next():
    x = np.tile(growing(0, 1000, 12), (400, 1))
    first, second = jg.forecast(jg.Grey(), x, 3), jg.forecast(jg.Grey(), 2 * x, 3)
    close(first, np.tile([oracle.gm11(row, 3)[12:] for row in x[:1000]], (400, 1)))
    close(second, 2 * first, 0)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_long_wait_names_what_is_being_compiled(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with workers.compiling("a short one"):
        pass
    assert not terminal.getvalue()
    monkeypatch.setattr(workers, "PROGRESS_DELAY", 0.0)
    jg.forecast(unseen(), WATER, 3)
    assert "compiling Grey" in terminal.getvalue()
    for timer in (thread for thread in threading.enumerate() if isinstance(thread, threading.Timer)):
        timer.join(5)
        assert not timer.is_alive()


def test_an_interrupt_ends_a_process_that_is_compiling():
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"  # a background job ignores it
        "import gc; gc.disable();"  # Python drops an interrupt that lands in JAX's own callback of the collector
        "import numpy as np, jaxgrey as jg; models = [jg.models.gpm(k, initial=i) for k in range(9) "
        "for i in ('first', 'last', 'least_squares', 'consistent')]; print(flush=True);"
        "jg.forecast(jg.Best(models), np.arange(1.0, 21), 3); print('finished')"
    )
    process = subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    process.stdout.readline()
    time.sleep(1)
    process.send_signal(signal.SIGINT)
    printed, errors = process.communicate(timeout=120)
    assert "finished" not in printed and errors.splitlines()[-1] == "KeyboardInterrupt"


def test_a_forecast_imports_only_what_it_needs_and_installs_nothing():
    code = """
import copyreg, gc, sys, equinox, jax
def touched(*_): raise AssertionError("the garbage collector was touched")
before, gc.disable, gc.freeze = set(copyreg.dispatch_table), touched, touched
import jaxgrey as jg
jg._runtime.workers.PROGRESS_DELAY = 500  # a busy machine would show a bar
jg.forecast(jg.Auto(), [1, 2, 3], 2)
assert set(copyreg.dispatch_table) == before
assert all(module.__spec__.name == name for name, module in sys.modules.items() if name.startswith("jaxgrey"))
print(*sys.modules)
"""
    unneeded = "optax scipy pandas narwhals tqdm matplotlib jaxgrey._stored"
    assert not set(unneeded.split()) & set(python("-c", code).split())


def test_a_pickle_imports_what_it_holds_and_no_migration(tmp_path):
    (path := tmp_path / "study.pickle").write_bytes(pickle.dumps([jg.System(0.1, 2.0), jg.Refined(jg.Grey())]))
    code = f"import pickle, sys; found = pickle.load(open({str(path)!r}, 'rb'));"
    assert (
        python("-c", code + "print('jaxgrey._stored' in sys.modules, *found[1].over)") == "False background initial\n"
    )


def test_a_forked_child_is_refused_instead_of_waiting_for_ever(monkeypatch):
    jg.forecast(jg.Grey(), WATER, 3)
    monkeypatch.setattr("os.getpid", lambda: -1)
    for x in (WATER, jax.ShapeDtypeStruct((12,), np.float32)):
        with pytest.raises(RuntimeError, match="forked"):
            jg.forecast(jg.Grey(), x, 3) if x is WATER else jax.eval_shape(lambda x: jg.forecast(jg.Grey(), x, 3), x)


def test_a_result_is_freed_without_the_garbage_collector():
    x = np.tile(growing(0, 1000, 12), (400, 1))
    jg.forecast(jg.Grey(), x, 3)
    gc.disable()
    try:
        freed = threading.Event()
        weakref.finalize(jg.forecast(jg.Grey(), x, 3).base, freed.set)
        assert freed.wait(30)  # a worker thread may hold its last block a moment longer
    finally:
        gc.enable()


def test_a_reduction_keeps_nothing_of_the_program_that_it_was_traced_in():
    from jaxgrey._runtime.lanes import reduce_rows

    traced = []
    jax.make_jaxpr(lambda x: traced.append(weakref.ref(x)) or reduce_rows("reduce_sum", 2 * x, (0,)))(np.ones((4, 2)))
    gc.collect()
    assert traced[0]() is None
