"""Builds an unchanged CUDA source for the host, and runs its launches. It is not a GPU."""

import ctypes
import os
import platform
import re
import shutil
import subprocess
import tempfile
from functools import cache
from hashlib import sha256
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
BUILDS = HERE.parents[2] / "build/emulator"
COMPILER = os.environ.get("CXX", "c++")
FAULTS = {-1: "threads diverged at a barrier or a shuffle", -2: "shared memory overflowed"}


class KernelFault(Exception):
    pass


def replaced(source, edits):
    """Return the source with each old text replaced by its new one. Each must be found."""
    for old, new in edits.items():
        assert old in source
        source = source.replace(old, new)
    return source


def _compiled(text, commands):
    """The file that these compiler commands make from the text.

    It is kept under the hash of all that goes into it, so that test processes share their builds.
    """
    inputs = [path.read_text() for path in sorted(HERE.glob("*pp"))]
    target = BUILDS / sha256(repr([text, COMPILER, commands, inputs]).encode()).hexdigest()
    if not target.exists():
        BUILDS.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=BUILDS) as folder:
            Path(folder, "kernel.cpp").write_text(text)
            for command in commands:
                subprocess.run([COMPILER, *command], cwd=folder, check=True)
            Path(folder, "kernel").replace(target)
    return target


def _layout_checks(source):
    """The launch wrapper lays every record out as eight-byte words. Have the compiler agree."""
    from houdini_accel._backends import cuda_source

    name = re.findall(r"__global__[^;{]*\b(\w+)\(const", source)[0]
    records = re.findall(
        r"const (\w+)", re.findall(rf"__global__[^;{{]*{name}\((.*?)\)", source, re.S)[0]
    )
    for record, fields in zip(records, cuda_source.parameters_of(name), strict=True):
        for place, field in enumerate(fields):
            yield f"static_assert(offsetof(houdini::{record}, {field.name}) == {8 * place});"


@cache
def build(source, name, sanitizer=None):
    """A shared library, or with a sanitizer a program. That of "reads" is a library that counts."""
    text = ['#include "cuda_on_host.hpp"', source, *_layout_checks(source), f"EMULATE({name})"]
    common = ["-std=c++17", "-O1", "-fPIC", "-fno-strict-aliasing", f"-I{HERE}"]
    scheduler = ["-O2", "-fcf-protection=none"] if platform.machine() == "x86_64" else ["-O2"]
    linked = [f"-fsanitize={sanitizer}", HERE / "replay.cpp"] if sanitizer else ["-shared"]
    commands = [[*linked, "kernel.cpp", "scheduler.o", "-o", "kernel"]]
    if sanitizer == "reads":
        linked = [
            "-shared",
            "-Wl,-Bsymbolic",
            "-O2",
            HERE / "counter.cpp",
            "kernel.o",
            "scheduler.o",
        ]
        commands = [["-fsanitize=thread", "-c", "kernel.cpp"], [*linked, "-o", "kernel"]]
    commands.insert(0, [*scheduler, f"-DSANITIZE_{sanitizer}", "-c", HERE / "scheduler.cpp"])
    return _compiled("\n".join(text), [[*common, *command] for command in commands])


@cache
def build_serial(source, name):
    """A shared library in which a block is one thread."""
    source = source.replace("WARP = 32, THREADS = 256", "WARP = 1, THREADS = 1")
    options = "-std=c++17", "-O2", "-fPIC", "-fno-strict-aliasing", "-fno-semantic-interposition"
    command = *options, f"-I{HERE}", "-shared", "kernel.cpp", "-o", "kernel"
    return _compiled(f'#include "serial.cpp"\n{source}\nEMULATE({name})', [command])


@cache
def library(source, name, serial=False):
    loaded = ctypes.CDLL(str((build_serial if serial else build)(source, name)))
    loaded.launch.restype = ctypes.c_longlong
    return loaded


def run(source, name, geometry, records, serial=False):
    """In this process. `geometry` is (blocks, threads, shared bytes, falling, resident blocks)."""
    return _launched(library(source, name, serial), geometry, records)


def _launched(loaded, geometry, records):
    blocks, threads, shared, falling, resident = geometry
    buffers = [np.frombuffer(record, np.int64).copy() for record in records]
    pointers = (ctypes.c_void_p * len(buffers))(*(buffer.ctypes.data for buffer in buffers))
    given = blocks, threads, ctypes.c_size_t(shared), ctypes.c_bool(falling), resident, pointers
    return _checked(loaded.launch(*given))


def run_counted(source, name, geometry, records, arrays):
    """Also returns the bytes that each block fetched from the arrays, and the jobs posted."""
    loaded, fetched = (
        ctypes.CDLL(str(build(source, name, "reads"))),
        np.zeros(geometry[0], np.int64),
    )
    spans = np.array(
        [(address, address + array.nbytes) for address, array in arrays.items()], np.uint64
    )
    loaded.count_reads(
        ctypes.c_void_p(spans.ctypes.data), len(spans), ctypes.c_void_p(fetched.ctypes.data)
    )
    (posts := ctypes.c_longlong.in_dll(loaded, "posts")).value = 0
    return _launched(loaded, geometry, records), fetched, posts.value


def run_sanitized(source, name, geometry, records, sanitizer, arrays):
    """In a process of its own. `arrays` maps each address in the records to its array."""
    addresses = list(arrays)
    parts = [np.array([*geometry, len(arrays)]).tobytes()]
    parts += [np.int64(array.nbytes).tobytes() + array.tobytes() for array in arrays.values()]
    numbers = [len(records)]
    for record in records:
        words = np.frombuffer(record, np.int64).tolist()
        numbers.append(len(words))
        for word in words:
            numbers += [addresses.index(word), 0] if word in arrays else [-1, word]
    command = [build(source, name, sanitizer)]
    # Older sanitizers cannot start under the address randomisation of newer kernels.
    if shutil.which("setarch") and not subprocess.run(["setarch", "-R", "true"]).returncode:
        command = ["setarch", "-R", *command]
    options = {"TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"}
    launch = b"".join([*parts, np.array(numbers).tobytes()])
    done = subprocess.run(command, input=launch, capture_output=True, env=os.environ | options)
    if done.returncode:
        raise KernelFault(done.stderr.decode()[:3000])
    offset = 8
    for array in arrays.values():
        if array.flags.writeable:
            array[...] = np.frombuffer(done.stdout, array.dtype, array.size, offset).reshape(
                array.shape
            )
        offset += array.nbytes
    return _checked(int(np.frombuffer(done.stdout, np.int64, 1)[0]))


def _checked(barriers):
    if barriers < 0:
        raise KernelFault(FAULTS[barriers])
    return barriers


def is_available():
    return platform.system() == "Linux" and shutil.which(COMPILER) is not None
