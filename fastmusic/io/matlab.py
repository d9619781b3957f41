"""MATLAB's files up to version 7. Version 7.3 is HDF5.

SciPy's reader is not used: it cannot list a file that holds an object, one field that it cannot
read costs the whole struct, and a wrong tag can crash the process.
"""

import itertools
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .variables import Variable, damage_reported

_HEADER_BYTES = 128
# Enough of a variable, packed or not, to hold its class, shape and name.
_PEEK_BYTES = 2**16
# The format's codes for types of data, for classes of array, and for the complex flag.
_MATRIX, _COMPRESSED = 14, 15
_DTYPES = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4"},
    **{7: "f4", 9: "f8", 12: "i8", 13: "u8"},
}
_STRUCT, _SINGLE, _OPAQUE = 2, 7, 17
_NUMERIC = range(6, 16)
_OTHER_CLASSES = {
    1: "cell array",
    _STRUCT: "struct array",
    3: "object",
    4: "char array",
    5: "sparse array",
    16: "function handle",
}
_COMPLEX = 0x800

_Element = tuple[int, memoryview]


@dataclass(frozen=True)
class _Head:
    """What the first elements of an array say about it."""

    name: str
    shape: tuple[int, ...]
    kind: int
    is_complex: bool = False
    unusable: str | None = None

    @property
    def is_one_struct(self) -> bool:
        return self.kind == _STRUCT and self.shape == (1, 1)


def mat_variables(path: Path) -> list[Variable]:
    """Every variable, with a struct's fields in its place. Only structs are read at once."""
    variables: list[Variable] = []
    with damage_reported("MAT"):
        order = "<" if _read(path, _HEADER_BYTES - 2, 2) == b"IM" else ">"
        for start, size in _spans(path, order):
            head = _head(_peek(path, start, size, order), order)
            # The contents of objects are kept in a variable without a name.
            if head.name and not head.name.startswith("__"):
                content = partial(_content, path, start, size, order, head.name)
                variables += _variables(head.name, head, content, order)
    return variables


def _variables(
    name: str, head: _Head, content: Callable[[], memoryview], order: str
) -> Iterator[Variable]:
    if not head.is_one_struct:
        yield Variable(name, head.shape, partial(_numbers, head, content, order), head.unusable)
        return
    (_, length), (_, names), *fields = itertools.islice(_elements(content(), order), 3, None)
    (step,) = struct.unpack(order + "i", length)
    if len(names) != step * len(fields):
        raise ValueError(f"the struct {name!r} lacks some of its fields")
    for index, (_, field) in enumerate(fields):
        label = _text(names[index * step : (index + 1) * step])
        inner = _head(field, order)
        yield from _variables(f"{name}.{label}", inner, field.toreadonly, order)


def _head(content: memoryview, order: str) -> _Head:
    if not content:
        return _Head("", (0, 0), _NUMERIC[0])
    parts = (part for _, part in _elements(content, order))
    (flags,) = struct.unpack_from(order + "I", next(parts))
    kind = flags & 0xFF
    if kind == _OPAQUE:
        # A string, table, datetime or other object has no shape here, but its class's name.
        name, _, class_name = map(_text, itertools.islice(parts, 3))
        return _Head(name, (), kind, unusable=f"a MATLAB {class_name} object")
    shape = tuple(np.frombuffer(next(parts), order + "u4").tolist())
    if len(shape) < 2 or not (kind in _NUMERIC or kind in _OTHER_CLASSES):
        raise ValueError(f"an array has class {kind} and shape {shape}")
    unusable = None if kind in _NUMERIC else f"a MATLAB {_OTHER_CLASSES[kind]}"
    return _Head(_text(next(parts)), shape, kind, bool(flags & _COMPLEX), unusable)


def _numbers(head: _Head, content: Callable[[], memoryview], order: str) -> NDArray[Any]:
    with damage_reported("MAT"):
        if 0 in head.shape:
            return np.empty(head.shape)
        parts = list(_elements(content(), order))[3:]
        if len(parts) != 1 + head.is_complex or any(kind not in _DTYPES for kind, _ in parts):
            raise ValueError(f"an array of shape {head.shape} lacks some of its parts")
        # Each part may be stored in any smaller type that holds its values.
        real, *imaginary = (
            np.frombuffer(part, order + _DTYPES[kind]).reshape(head.shape, order="F")
            for kind, part in parts
        )
        if not imaginary:
            return real.astype(real.dtype.newbyteorder("="))
        values = real.astype(np.complex64 if head.kind == _SINGLE else np.complex128)
        values.imag = imaginary[0]
        return values


def _text(content: memoryview) -> str:
    return bytes(content).partition(b"\0")[0].decode(errors="replace")


def _elements(content: memoryview, order: str) -> Iterator[_Element]:
    start = 0
    while start < len(content):
        kind, size = struct.unpack_from(order + "II", content, start)
        # Up to four bytes of data may share their tag's eight.
        kind, size, offset = (kind & 0xFFFF, kind >> 16, 4) if kind >> 16 else (kind, size, 8)
        yield kind, content[start + offset : start + offset + size]
        start += -(-(offset + size) // 8) * 8


def _spans(path: Path, order: str) -> Iterator[tuple[int, int]]:
    """Where each variable starts, and its length."""
    start, end = _HEADER_BYTES, path.stat().st_size
    if end < start:
        raise EOFError("its header is not whole")
    while start < end:
        kind, length = struct.unpack(order + "II", _read(path, start, 8))
        size = 8 + length
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"no variable starts at byte {start:,}")
        if start + size > end:
            raise EOFError(f"a variable runs to byte {start + size:,} of {end:,}")
        yield start, size
        start += size


def _read(path: Path, start: int, size: int) -> bytes:
    with path.open("rb") as stream:
        stream.seek(start)
        return stream.read(size)


def _is_compressed(element: bytes, order: str) -> bool:
    return bool(struct.unpack_from(order + "I", element)[0] == _COMPRESSED)


def _peek(path: Path, start: int, size: int, order: str) -> memoryview:
    """The start of a variable's content."""
    element = _read(path, start, min(size, _PEEK_BYTES))
    if _is_compressed(element, order):
        element = zlib.decompressobj().decompress(element[8:], _PEEK_BYTES)
    if len(element) < 8:
        raise EOFError(f"the variable at byte {start:,} is not whole")
    return memoryview(element)[8:]


def _content(path: Path, start: int, size: int, order: str, name: str) -> memoryview:
    advice = "save the recording's variables on their own"
    _checks.require_memory(repr(name), 3.0 * size, advice)
    element = _read(path, start, size)
    if _is_compressed(element, order):
        packed = memoryview(element)[8:]
        size = 8 + struct.unpack(order + "II", zlib.decompressobj().decompress(packed, 8))[1]
        _checks.require_memory(repr(name), 3.0 * size, advice)
        unpacker = zlib.decompressobj()
        element = unpacker.decompress(packed, size + 8)
        if not unpacker.eof:
            raise EOFError("its compressed data does not end where it should")
    return memoryview(element)[8:]
