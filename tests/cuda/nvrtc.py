"""Calls NVRTC, which needs no GPU, from the wheels that hold its libraries."""

import ctypes
from importlib.util import find_spec
from pathlib import Path


def library_path(major):
    """None where that version is not installed."""
    spec = find_spec("nvidia")
    roots = spec.submodule_search_locations if spec else []
    return next(
        (path for root in roots for path in Path(root).glob(f"*/lib/libnvrtc.so.{major}")), None
    )


def compile_cubin(major, source, options):
    """The binary, and the log."""
    path = library_path(major)
    for builtins in path.parent.glob(f"libnvrtc-builtins.so.{major}.*"):
        ctypes.CDLL(str(builtins))
    nvrtc, program, size = ctypes.CDLL(str(path)), ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None)
    flags = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
    failed = nvrtc.nvrtcCompileProgram(program, len(options), flags)

    def fetch(what):
        getattr(nvrtc, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{what}")(program, buffer)
        return buffer.raw

    log = fetch("ProgramLog").decode()
    binary = None if failed else fetch("CUBIN")
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return binary, log
