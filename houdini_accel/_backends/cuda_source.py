"""Reads the CUDA sources that ship with the package, and the records that their kernels take."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

OPTIONS = ("--std=c++17",)
#: Each kernel's file under `cuda`, by its name.
FILES = {
    "advance_round": "fused.cu",
    "advance_shared": "shared.cu",
    "ratio_test": "ratio_test.cu",
    "worst_excess": "audit.cu",
}

_TYPES = {"Index": np.int64, "double": np.float64, "int": np.int32, "bool": np.bool_}


class Field(NamedTuple):
    """One field of a record that a kernel takes, as its source declares it."""

    name: str
    dtype: type
    shape: list[str] | None  # None for a scalar; each length is a product of scalars and numbers


@cache
def source_folder() -> Path:
    """Return the folder of the kernels' sources: that of a checkout, or the installed copy."""
    package = Path(__file__).resolve().parents[1]
    checkout = package.parent / "kernels"
    return checkout if (checkout / "homotopy.hpp").exists() else package / "kernels"


@cache
def source_of(kernel: str) -> str:
    """Return a kernel's source with its headers inlined, since CuPy's cache ignores headers."""
    seen: set[Path] = set()

    def inline(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="ascii").replace("#pragma once\n", "")
        include = re.compile(r'#include "(.+)"')
        return include.sub(lambda line: inline((path.parent / line[1]).resolve()), text)

    return inline(source_folder() / "cuda" / FILES[kernel])


@cache
def parameters_of(kernel: str) -> list[list[Field]]:
    """Return the fields of each record that the kernel takes, as its source declares them."""
    source = source_of(kernel)
    signature = re.findall(rf"__global__[^;{{]*\b{kernel}\(([^)]*)\)", source)[0]
    bodies = (
        re.findall(rf"struct {record} {{(.*?)}};", source, re.DOTALL)[0]
        for record in re.findall(r"const (\w+)", signature)
    )
    return [list(_fields(body)) for body in bodies]


def _fields(body: str) -> Iterator[Field]:
    """Yield the fields in the body of a struct, each with the shape that its comment gives."""
    declaration = re.compile(r"(\w+) ([\w*, ]+);(?: +// \((.+?),?\))?")
    for kind, names, shape in declaration.findall(body.replace("const ", "")):
        for name in names.split(", "):
            yield Field(
                name=name.lstrip("*"),
                dtype=_TYPES[kind],
                shape=shape.split(", ") if "*" in name else None,
            )
