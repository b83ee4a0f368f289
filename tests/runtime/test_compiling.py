"""Small work starts on a quick kernel and moves to a full one, and a long wait says what it is for."""

import gc
import io
import pickle
import signal
import subprocess
import sys
import threading
import time

import jax
import numpy as np
import oracle
import pytest
from common import WATER, close, growing, python, unseen

import jaxgrey as jg
from jaxgrey._runtime import compiling, host, workers


@pytest.fixture
def kernels(monkeypatch):
    """The kernels that are called, in order."""
    seen, call = [], host.Kernel.__call__
    monkeypatch.setattr(host.Kernel, "__call__", lambda self, *args: seen.append(self) or call(self, *args))
    return seen


def test_small_work_moves_to_the_full_kernel_once_that_would_have_paid(kernels):
    model = unseen()
    expected = [jg.forecast(model, WATER, 3) for _ in range(2)][1]
    assert [kernel.quick for kernel in kernels] == [True, True]
    tier = kernels[0].program.tier
    assert 0 < tier.running < tier.compiling
    tier.running = 10 * tier.compiling
    close(jg.forecast(model, WATER, 3), expected, 1e-12)
    assert not kernels[-1].quick


def test_a_large_batch_is_compiled_in_full_and_its_results_outlive_the_next(kernels):
    x = np.tile(growing(0, 1000, 12), (400, 1))
    first, second = jg.forecast(jg.Grey(), x, 3), jg.forecast(jg.Grey(), 2 * x, 3)
    assert not any(kernel.quick for kernel in kernels)
    close(first, np.tile([oracle.gm11(row, 3)[12:] for row in x[:1000]], (400, 1)))
    close(second, 2 * first, 0)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_long_wait_names_what_is_being_compiled(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    waiting_for = type(compiling.waiting_for)()
    with waiting_for("a short one"):
        pass
    assert not terminal.getvalue()
    monkeypatch.setattr(workers, "PROGRESS_DELAY", 0.0)
    jg.forecast(unseen(), WATER, 3)
    assert "compiling forecast of Grey" in terminal.getvalue()
    for timer in (thread for thread in threading.enumerate() if isinstance(thread, threading.Timer)):
        timer.join(5)
        assert not timer.is_alive()


@pytest.mark.parametrize("collecting", [True, False])
def test_the_garbage_collector_is_paused_while_compiling_and_then_left_as_it_was(collecting):
    waiting_for = type(compiling.waiting_for)()
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(KeyboardInterrupt), waiting_for("one"):
            with waiting_for("another"):
                pass
            assert not gc.isenabled()
            raise KeyboardInterrupt
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_an_interrupt_ends_a_process_that_is_compiling_side_by_side():
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"  # a background job ignores it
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


def test_a_later_jax_is_mentioned_once_and_only_for_a_large_batch(monkeypatch):
    monkeypatch.setattr(compiling, "NEWEST_TESTED", (0, 1))
    compiling.note_slower_path.cache_clear()
    x = np.tile(growing(0, 1000, 12), (400, 1))
    with pytest.warns(UserWarning, match=f"this is {jax.__version__}") as seen:
        jg.forecast(jg.Grey(), WATER, 3)
        assert not len(seen)
        jg.forecast(jg.Grey(), x, 3)
        jg.forecast(jg.Grey(), x, 3)
    assert len(seen) == 1


def test_a_forecast_imports_only_what_it_needs():
    code = "import gc, sys, jaxgrey as jg; jg._runtime.workers.PROGRESS_DELAY = 500;"  # a busy machine would show a bar
    code += "jg.forecast(jg.Auto(), [1, 2, 3], 2); print(gc.isenabled(), *sys.modules)"
    collecting, *modules = python("-c", code).split()
    unneeded = (
        "optax",
        "scipy",
        "pandas",
        "narwhals",
        "tqdm",
        "jaxgrey._tuning",
        "jaxgrey._simulation",
        "jaxgrey._plots",
    )
    assert collecting == "True" and not [name for name in unneeded if name in modules]


def test_a_pickle_imports_what_it_holds(tmp_path):
    (path := tmp_path / "study.pickle").write_bytes(pickle.dumps([jg.System(0.1, 2.0), jg.Refined(jg.Grey())]))
    code = f"import pickle; found = pickle.load(open({str(path)!r}, 'rb'));"
    code += "print(b'_tuning' in pickle.dumps(found), found[1].over)"
    assert python("-c", code) == "False ('background', 'initial')\n"
