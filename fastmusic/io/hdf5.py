"""HDF5 files, also as MATLAB's version 7.3 and Octave's `save -hdf5` lay them out."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .extras import import_extra
from .variables import Variable, damage_reported, unusable_dtype

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = re.compile(r"double|single|logical|u?int\d+")
_OCTAVE_NUMBERS = re.compile(
    r"bool|((float|complex|diagonal|bool|u?int\d+) )*(scalar|matrix)|null_matrix"
)
_OCTAVE_MARK = "OCTAVE_NEW_FORMAT"
# HDF5's own default limit on a chain of soft links.
_MOST_HOPS = 16
# Links between groups can give one object exponentially many names.
_MOST_NAMES = 32


def is_hdf5(path: Path) -> bool:
    """The signature is at the start, or after a user block of 512, 1024, 2048, … bytes."""
    offset, size = 0, path.stat().st_size
    with path.open("rb") as stream:
        while offset < size:
            stream.seek(offset)
            if stream.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
            offset = max(2 * offset, 512)
    return False


@contextmanager
def hdf5_variables(path: Path, *, from_matlab: bool) -> Iterator[list[Variable]]:
    """Every dataset and attribute, under all its names. Links to other files are not followed."""
    h5py = import_extra("h5py", "hdf5", "reading HDF5 and MAT v7.3 files")
    with damage_reported("HDF5"):
        file = h5py.File(path, "r")
    with file:
        with damage_reported("HDF5"):
            names, variables = _walk(file["/"])
            for node, own_names in names.items():
                variables += _variables_of(node, own_names, from_matlab)
        yield sorted(variables, key=lambda variable: variable.name)


def _walk(root: Any) -> tuple[dict[Any, list[str]], list[Variable]]:
    """The names of each object, shortest first, and the links that lead to none."""
    import h5py

    names: dict[Any, list[str]] = {}
    dead_ends = []
    queue: deque[tuple[str, Any, tuple[Any, ...]]] = deque([("", root, ())])
    while queue:
        name, node, above = queue.popleft()
        if isinstance(node, str):
            dead_ends.append(Variable(name, (), tuple, node))
            continue
        if node in above or len(names.setdefault(node, [])) == _MOST_NAMES:
            continue
        names[node].append(name)
        if not isinstance(node, h5py.Group) or _program_class(node) is not None:
            continue
        if _OCTAVE_MARK in node.attrs:
            # A struct's fields are one level down, and go by the names that Octave shows.
            queue.append((name, _target(node, "value"), (*above, node)))
        for key in node:
            # MATLAB keeps the contents of cells and objects under #refs# and #subsystem#.
            is_hidden = not name and _text(key).startswith("#")
            if not is_hidden and not (_OCTAVE_MARK in node.attrs and key == "type"):
                queue.append(
                    (f"{name}.{_text(key)}".lstrip("."), _target(node, key), (*above, node))
                )
    return names, dead_ends


def _target(group: Any, key: str | bytes) -> Any:
    """What a link leads to, or why it is not followed.

    Soft links are resolved here, because HDF5 would follow one through a link to another file.
    """
    import h5py

    # Names are taken as bytes, since they may be in any encoding.
    node, steps, hops = group, [key.encode() if isinstance(key, str) else key], 0
    while steps:
        step = steps.pop(0)
        if hops > _MOST_HOPS or not (isinstance(node, h5py.Group) and node.id.links.exists(step)):
            return "a link that leads nowhere"
        kind = node.id.links.get_info(step).type
        if kind == h5py.h5l.TYPE_HARD:
            node = node[step]
        elif kind == h5py.h5l.TYPE_SOFT:
            path = node.id.links.get_val(step)
            steps[:0] = [part for part in path.split(b"/") if part not in (b"", b".")]
            node, hops = node["/"] if path.startswith(b"/") else node, hops + 1
        else:
            return "a link to another file"
    return node


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _program_class(group: Any) -> str | None:
    """The class of the one MATLAB or Octave value that a group is, unless that is a struct."""
    if _OCTAVE_MARK in group.attrs:
        kind = _text(_target(group, "type")[()])
        return None if kind == "scalar struct" else kind
    if "MATLAB_sparse" in group.attrs:
        return "sparse"
    kind = _text(group.attrs.get("MATLAB_class", "struct"))
    return None if kind == "struct" else kind


def _variables_of(node: Any, names: list[str], from_matlab: bool) -> Iterator[Variable]:
    import h5py

    if isinstance(node, h5py.Dataset):
        yield _dataset(node, from_matlab).called(names)
    elif isinstance(node, h5py.Group) and (kind := _program_class(node)) is not None:
        if _OCTAVE_MARK in node.attrs:
            yield _octave_value(node, kind).called([*names, *(f"{n}.value" for n in names)])
        else:
            yield Variable("", (), tuple, f"a MATLAB {kind} array").called(names)
    if not from_matlab and _OCTAVE_MARK not in node.attrs:
        for key, variable in _attributes(node):
            yield variable.called([f"{owner}.{key}".lstrip(".") for owner in names])


def _unusable(dtype: np.dtype[Any]) -> str | None:
    return "text or references" if dtype.kind == "O" else unusable_dtype(dtype)


def _dataset(dataset: Any, from_matlab: bool) -> Variable:
    kind = _text(dataset.attrs.get("MATLAB_class", ""))
    variable = _array(dataset, from_matlab or bool(kind), dataset.attrs.get("MATLAB_empty", 0))
    if kind and not _MATLAB_NUMBERS.fullmatch(kind):
        return replace(variable, unusable=f"a MATLAB {kind} array")
    return variable


def _octave_value(group: Any, kind: str) -> Variable:
    import h5py

    value = _target(group, "value")
    if not (_OCTAVE_NUMBERS.fullmatch(kind) and isinstance(value, h5py.Dataset)):
        return Variable("", (), tuple, f"an Octave {kind}")
    return _array(value, True, "OCTAVE_EMPTY_MATRIX" in group.attrs)


def _array(dataset: Any, by_columns: bool, is_empty: bool) -> Variable:
    """What is stored `by_columns` looks transposed to HDF5: for a covariance, conjugated."""
    is_empty = is_empty or dataset.shape is None
    shape = (0, 0) if is_empty else dataset.shape[::-1] if by_columns else dataset.shape

    def fetch() -> Any:
        with damage_reported("HDF5"):
            values = np.empty(shape) if is_empty else np.asarray(dataset[()])
        return values.T if by_columns else values

    is_elsewhere = dataset.external or dataset.is_virtual
    unusable = "a reference to other files" if is_elsewhere else _unusable(dataset.dtype)
    return Variable("", shape, fetch, unusable)


def _attributes(node: Any) -> Iterator[tuple[str, Variable]]:
    for key in node.attrs:
        # The type is checked first: text is of no use here, and h5py cannot read every type.
        attribute = node.attrs.get_id(key)
        if attribute.shape is not None and _unusable(attribute.dtype) is None:
            yield _text(key), Variable("", attribute.shape, partial(np.asarray, node.attrs[key]))
