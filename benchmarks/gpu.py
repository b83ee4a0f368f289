"""Checks the library on a GPU against the CPU, and races it against hand-written CUDA and the obvious JAX.

    python benchmarks/gpu.py FOLDER               every row, within 8 minutes
    python benchmarks/gpu.py FOLDER jit study     some rows
    python benchmarks/gpu.py FOLDER --rehearse    without a GPU: the CPU runs a GPU's programs, on small batches

It needs the package's dependencies with JAX for CUDA, and nvcc. Each row has a process of its own. Several compile side
by side, and are then timed one at a time. `FOLDER/results.jsonl` gains a line as each figure is known, and
`FOLDER/log.txt` has the rows' messages. The run fails if a row crashes, hangs or is wrong, or if a target is missed.
"""

import argparse
import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

WORKER = Path(__file__).with_name("gpu_rows.py")
SERIES, REHEARSED_SERIES = 2**22, 2**13
SECONDS, ROW_SECONDS = 465, 150
CORES_A_ROW = 2

# The least rate of a row over that of its rival, with the data on the device.
TARGETS = {("jit", "kernel"): 0.7, ("jit", "plain vmap"): 10, ("study-imde1", "kernel"): 0.5}

SHARED_DEVICE = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
REHEARSAL = {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}
ENVIRONMENTS = {"out-of-memory": {"XLA_CLIENT_MEM_FRACTION": "0.001"}}


class Row:
    """The process of one row, and what is known of it so far."""

    def __init__(self, name, command, environment, folder):
        self.folder, self.found = folder, {"row": name}
        self.messages = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self.messages}
        self.process = subprocess.Popen(command, env=environment, text=True, start_new_session=True, **streams)

    def kill(self):
        """Stop the process, and any compiler that it has started."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)

    def advance(self, seconds):
        """Wait for the row's next result and write it down, or else why there is none."""
        timer, start = threading.Timer(seconds, self.kill), time.monotonic()
        timer.start()
        line = next((line for line in self.process.stdout if line.startswith("{") and line.endswith("}\n")), None)
        timer.cancel()
        taken = time.monotonic() - start
        found = json.loads(line) if line else {"error": self._cause(taken >= seconds)}
        self.found |= found
        write(self.folder, {"row": self.found["row"], "took s": taken} | found)

    def _cause(self, late):
        self.kill()
        code, lines = self.process.wait(), self._said().splitlines()
        raised = [line for line in lines if line.partition(":")[0].endswith(("Error", "Exception"))]
        return "ran out of time" if late else f"exit code {code}: {''.join((raised or lines)[-1:])[:200]}"

    def _said(self):
        self.messages.seek(0)
        return self.messages.read()

    def time(self, seconds):
        """Let the row time its calls, unless it has failed."""
        if "error" not in self.found:
            with contextlib.suppress(BrokenPipeError):
                os.write(self.process.stdin.fileno(), b"\n")
            self.advance(seconds)

    def close(self):
        self.kill()
        self.process.communicate()
        with self.messages, (self.folder / "log.txt").open("a", encoding="utf-8") as log:
            log.write(f"---- {self.found['row']}\n{self._said()}")


def write(folder, record):
    with (folder / "results.jsonl").open("a", encoding="utf-8") as results:
        results.write(json.dumps(record) + "\n")


def describe(found, done):
    """A row's line of text. One with a form switched off is set beside the row that has it on."""
    if "error" in found:
        return f"{found['row']:22} FAILED, {found['error']}"
    times, usual = found["ns a series"], done.get(found["row"].partition("/")[0], {}).get("ns a series")
    cells = [f"{name} {value:,.2f} ({found['first call s'][name]:.1f} s)" for name, value in times.items()]
    if "/" in found["row"] and usual:
        cells.append(f"{times['resident'] / usual['resident']:.2f} times as long as with the form")
    return f"{found['row']:22}{found['series']:11,}  {', '.join(cells)}"


def missed_targets(done):
    """Print each ratio that was measured beside its target, and return those that fall short."""
    missed = []
    for (name, rival), least in TARGETS.items():
        if times := done.get(name, {}).get("ns a series"):
            ratio = times[rival] / times["resident"]
            print(f"{name}: {ratio:.2f} of the rate of the {rival}, against at least {least}")
            missed += [f"{name} against the {rival}"] * (ratio < least)
    return missed


def main(arguments=None, worker=WORKER):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the results are written")
    parser.add_argument("rows", nargs="*", help="the names of the rows to run; all by default")
    parser.add_argument("--rehearse", action="store_true", help="use the CPU, with no limit on the whole run's time")
    parser.add_argument("--series", type=int, help=f"in a large batch; {SERIES:,} by default")
    parser.add_argument("--row-seconds", type=float, default=ROW_SECONDS, help="for a row to compile, or to be timed")
    given, start = parser.parse_intermixed_args(arguments), time.monotonic()
    size = given.series or (REHEARSED_SERIES if given.rehearse else SERIES)
    environment = {name: value for name, value in os.environ.items() if not name.endswith("CLIENT_MEM_FRACTION")}
    environment |= REHEARSAL if given.rehearse else SHARED_DEVICE
    # The checkout's own package, which need not be installed.
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(WORKER.parent.parent), os.environ.get("PYTHONPATH")]))
    machine = json.loads(subprocess.check_output([sys.executable, worker], env=environment, timeout=ROW_SECONDS))
    known = machine.pop("rows")
    if machine["platform"] != "gpu" and not given.rehearse:
        sys.exit("JAX found no GPU. To try the script on the CPU, pass --rehearse")
    if unknown := [name for name in given.rows if name not in known]:
        parser.error(f"there is no row {unknown[0]}; choose from {', '.join(known)}")
    given.folder.mkdir(parents=True, exist_ok=True)
    write(given.folder, machine)
    print(f"{machine['device']}, {machine['cores']} cores, {machine['versions']}")
    print("Each row has its series, and for each call the nanoseconds a series and (the first call's time).")

    def left():
        return min(given.row_seconds, given.row_seconds if given.rehearse else start + SECONDS - time.monotonic())

    names, together, done = given.rows or known, max(machine["cores"] // CORES_A_ROW, 2), {}
    for first in range(0, len(names), together):
        with ThreadPoolExecutor(together) as pool, contextlib.ExitStack() as stack:
            rows = []
            for name in names[first : first + together]:
                command = [sys.executable, worker, name, str(size)]
                row = Row(name, command, environment | ENVIRONMENTS.get(name, {}), given.folder)
                rows.append(stack.enter_context(contextlib.closing(row)))
            list(pool.map(Row.advance, rows, [left()] * len(rows)))
            for row in rows:
                row.time(left())
                done[row.found["row"]] = row.found
                print(describe(row.found, done), flush=True)
    failed = [name for name, found in done.items() if "error" in found]
    failed += [] if given.rehearse else missed_targets(done)
    print(f"{len(done)} rows in {time.monotonic() - start:.0f} s")
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
