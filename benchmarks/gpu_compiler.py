"""Compiles for an H100 on a machine without a GPU, and counts what the device would do. The counts are not times.

It calls a private part of JAX, so `make gpu` runs it in an environment with the versions in `gpu-requirements.txt`.
Import it before JAX.
"""

import math
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

os.environ.update(JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1", JAX_PLATFORMS="cpu")

import jax
import nvidia
from jax._src import xla_bridge

# An H100 with 80 GB, as XLA describes a device.
DEVICE = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 65536,
    "registers_per_core_limit": 65536,
    "shared_memory_per_block": 49152,
    "shared_memory_per_block_optin": 232448,
    "shared_memory_per_core": 233472,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 84_978_434_048,
    "memory_bandwidth": 3_352_320_000_000,
    "cuda_compute_capability": "{ major: 9 }",
}
PTXAS = next(path for folder in nvidia.__path__ for path in Path(folder).glob("*/bin/ptxas"))
LAUNCHED = ("fusion", "custom-call", "copy", "sort")
INSTRUCTION = re.compile(r"%(\S+) = (.*?) ([\w-]+)\((.*)")
LAUNCH = re.compile(r"(\d+): \w+ +\[.*?\] (\w+) grid: \[(.*?)\] threads: \[(.*?)\]")
ARITHMETIC = re.compile(r"^\s+(?:add|sub|mul|fma|div|rcp|sqrt|rsqrt|ex2|lg2|sin|cos|tanh)[.\w]*\.f(?:32|64)\s", re.M)


def _placement():
    jax.devices()  # which loads the CUDA plugin
    fields = " ".join(f"{name}: {value}" for name, value in DEVICE.items())
    target = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 12 }}'
    topology = xla_bridge._topology_factories["cuda"]("h100", target_config=target, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology._make_compile_only_devices()[0])


PLACEMENT = _placement()


def cpu_seconds():
    """The time that this process has used on all cores, with that of the assemblers that it has started."""
    return sum(os.times()[:4])


class Counts(NamedTuple):
    """What one call makes the device do.

    An update in place counts as its whole array, and a loop of unknown length as one pass and one wait.

    Attributes:
        arithmetic: the floating-point instructions in each kernel's PTX, times its threads. One in a branch counts
            whether or not that is taken, and one in a loop inside a kernel counts once.
        kernels: the PTX of those that are launched.
    """

    launches: int = 0
    written: int = 0
    waits: int = 0
    arithmetic: int = 0
    kernels: frozenset = frozenset()

    def plus(self, other, times=1):
        numbers = (a + times * b for a, b in zip(self[:-1], other[:-1], strict=True))
        return Counts(*numbers, self.kernels | other.kernels)

    def registers(self):
        """The most registers of any kernel's thread, and the bytes that all kernels spill, as `ptxas` reports."""
        report = ""
        with tempfile.TemporaryDirectory() as folder:
            for source in filter(None, self.kernels):
                Path(folder, "kernel.ptx").write_text(source)
                command = [PTXAS, "-v", "-arch=sm_90a", "kernel.ptx"]
                report += subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stderr
        registers, spills = re.findall(r"(\d+) registers", report), re.findall(r"(\d+) bytes spill stores", report)
        return max(map(int, registers)), sum(map(int, spills))


class Compiled:
    """A function compiled for the device, for arguments with the shapes and dtypes of these.

    Attributes:
        seconds: the CPU time to trace, lower and compile it.
        read: the bytes of its arguments.
    """

    def __init__(self, function, *arguments):
        start = cpu_seconds()
        kinds = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=PLACEMENT), arguments)
        self.read = sum(kind.size * kind.dtype.itemsize for kind in jax.tree.leaves(kinds))
        with tempfile.TemporaryDirectory() as folder:
            options = {"xla_dump_to": folder, "xla_dump_emitter_re": "ptx"}
            self.text = jax.jit(function).lower(*kinds).compile(options).as_text()
            self.seconds, self._launches = cpu_seconds() - start, _launches(Path(folder))
        parts = re.findall(r"^(ENTRY )?%?([\w.-]+) \(.*\{\n((?:.+\n)*?)\}", self.text, re.M)
        self._bodies = {name: body for _, name, body in parts}
        self._entry = next(name for entry, name, _ in parts if entry)

    def counts(self, pick=max, computation=None):
        """The counts of one call. Of the branches of a conditional, `pick` takes one by the size of its kernels."""
        total, wait = Counts(), Counts(waits=1)
        for name, shape, kind, rest in INSTRUCTION.findall(self._bodies[computation or self._entry]):
            called = [one for one in re.findall(r"%([\w.-]+)", rest) if one in self._bodies]
            if kind in LAUNCHED:
                ptx, threads = self._launches.get(name, ("", 0))
                total = total.plus(Counts(1, _bytes(shape), 0, len(ARITHMETIC.findall(ptx)) * threads, {ptx}))
            elif kind == "conditional":
                ways = [self.counts(pick, one) for one in called]
                total = total.plus(pick(ways, key=lambda way: sum(map(len, way.kernels)))).plus(wait)
            elif kind == "while":
                body, test = (
                    self.counts(pick, re.search(rf"{part}=%([\w.-]+)", rest)[1]) for part in ("body", "condition")
                )
                trips = re.search(r"known_trip_count\W+n\W+(\d+)", rest)
                total = total.plus(body, int(trips[1])) if trips else total.plus(body).plus(test).plus(wait)
            elif kind == "call":
                total = total.plus(self.counts(pick, called[0]))
        return total


def _launches(folder):
    """From XLA's dump, the PTX and the number of threads of each instruction that it wrote a kernel for."""
    sources = [path.read_text() for path in folder.glob("*.ptx")]
    kernels = {name: source for source in sources for name in re.findall(r"\.entry (\w+)", source)}
    sequence, notes = (next(folder.glob(f"*thunk_{part}.txt")).read_text() for part in ("sequence", "metadata"))
    names = {int(i): name for name, i in re.findall(r'annotation: "(.*)"\s+thunk_id: (\d+)', notes)}
    return {
        names[int(i)]: (kernels[kernel], _product(f"{grid},{threads}"))
        for i, kernel, grid, threads in LAUNCH.findall(sequence)
        if kernel in kernels  # a sort is a library's
    }


def _product(numbers):
    return math.prod(int(number) for number in numbers.split(",") if number)


def _bytes(shape):
    """The size of an array or a tuple of them, from XLA's text for it. A `pred` takes a byte."""
    return sum(int(bits or 8) // 8 * _product(axes) for bits, axes in re.findall(r"[a-z](\d*)\[([\d,]*)\]", shape))
