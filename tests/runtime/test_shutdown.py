"""Work that outlives the main thread."""

from common import python


def test_a_large_batch_after_the_main_thread_has_returned_and_at_exit():
    program = """
import atexit, threading, numpy as np, jaxgrey as jg
def work(name):
    x = np.tile(20 * 1.1 ** np.arange(12), (300_000, 1))
    print(name, jg.forecast(jg.Combination([jg.Grey(), jg.Grey()]), x, 1)[-1].round(), flush=True)
atexit.register(work, "at exit")
threading.Thread(target=lambda: (threading.main_thread().join(), work("late"))).start()
"""
    assert python("-c", program).splitlines() == ["late [63.]", "at exit [63.]"]
