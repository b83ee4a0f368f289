"""`benchmarks/gpu.py` can be believed: it reports what goes wrong, and its rivals compute what the library does."""

import json

import gpu
import gpu_rivals
import numpy as np
import pytest
from common import close, growing

import jaxgrey as jg

WORKER = f"""
import os, sys, time
sys.path.insert(0, {str(gpu.WORKER.parent)!r})
import numpy as np
import gpu_rows
from gpu_rows import Call, Row

def row(values=lambda: np.ones((2, 1)), statuses=None):
    return lambda size: Row(2, {{"resident": Call(values)}}, statuses and Call(statuses))

def differing():
    count = iter(range(1, 100))
    return lambda: np.full((2, 1), next(count))

gpu_rows.ROWS = {{
    "before": row(),
    "crash": lambda size: os.abort(),
    "hang": lambda size: time.sleep(1000),
    "number": row(differing()),
    "status": row(statuses=differing()),
    "after": row(),
}}
gpu_rows.main()
"""


def test_a_bad_row_is_reported_fails_the_run_and_leaves_the_others(tmp_path):
    (worker := tmp_path / "worker.py").write_text(WORKER)
    with pytest.raises(SystemExit, match=r"^Failed: crash, hang, number, status$"):
        gpu.main([str(tmp_path / "out"), "--rehearse", "--row-seconds", "20"], worker)
    lines = (tmp_path / "out" / "results.jsonl").read_text().splitlines()
    last = {one.get("row"): one for one in map(json.loads, lines)}
    assert last["before"]["ns a series"]["resident"] > 0 and last["after"]["ns a series"]["cpu"] > 0
    assert last["crash"]["error"].startswith("exit code -6") and last["hang"]["error"] == "ran out of time"
    assert "resident differs" in last["number"]["error"] and "AssertionError" in last["status"]["error"]
    assert "statuses differ" in (tmp_path / "out" / "log.txt").read_text()


def test_it_refuses_to_run_without_a_gpu(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    with pytest.raises(SystemExit, match="no GPU"):
        gpu.main([str(tmp_path)])


def test_a_rate_below_its_target_is_missed():
    times = {"resident": 2, "kernel": 1, "plain vmap": 21}
    assert gpu.missed_targets({"jit": {"ns a series": times}}) == ["jit against the kernel"]


def test_the_rivals_agree_with_the_library(x64):
    x = growing(0, 300, 12)
    for rival in (gpu_rivals.gm11_kernel, gpu_rivals.plain_gm11):
        close(rival(x)(), jg.forecast(jg.Grey(), x, 6))
    means, squares = gpu_rivals.study_kernel(20 * np.exp(0.1 * np.arange(18)), 1, 1000)()
    study = jg.monte_carlo(jg.models.imde(1), jg.System(0.1, 20.0), np.arange(12), noise=1, horizon=6, key=0)
    close(means, np.r_[study.mean.A, study.mean.eta, study.mape_in, study.mape_out, study.ape_by_step])
    close(np.sqrt((squares - means**2)[:2] * 1000 / 999), [study.std.A, study.std.eta])
