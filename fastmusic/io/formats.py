"""Telling a file's format from its first bytes, whatever its name."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .. import _checks
from .acoular_geometry import geometry_variables, is_xml
from .clean_text import read_clean_table
from .columns import matrix_in, positions_in
from .hdf5 import hdf5_variables, is_hdf5
from .matlab import mat_variables
from .numpy_files import npy_variables, npz_variables
from .sample_files import audio_variables, is_audio, is_sigmf, sigmf_variables
from .table import read_table
from .variables import Variable

_HEADER_BYTES = 128
_BINARY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5", ".wav", ".flac")
# Python's strings and lists take about this much for each byte of text.
_TEXT_OVERHEAD = 40.0


@contextmanager
def open_variables(path: Path, *, as_positions: bool = False) -> Iterator[list[Variable]]:
    """What the file holds. `as_positions` says how to read the columns of a text file."""
    if path.exists() and not path.is_file():
        raise ValueError("this is a folder, a pipe or a device; expected a file")
    with path.open("rb") as stream:
        start = stream.read(_HEADER_BYTES)
    if not start:
        raise ValueError("the file is empty")
    version_7_3 = start.startswith(b"MATLAB 7.3 MAT")
    if is_sigmf(path):
        yield sigmf_variables(path)
    elif is_audio(start):
        yield audio_variables(path)
    elif is_xml(start):
        yield geometry_variables(path)
    elif start.startswith(b"\x93NUMPY"):
        yield npy_variables(path)
    elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with npz_variables(path) as variables:
            yield variables
    elif version_7_3 or is_hdf5(path):
        with hdf5_variables(path, from_matlab=version_7_3) as variables:
            yield variables
    elif start.startswith(b"MATLAB 5.0 MAT") or start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        yield mat_variables(path)
    elif (suffix := path.suffix.lower()) in _BINARY_SUFFIXES:
        advice = " (in MATLAB or Octave, save it with -v7)" if suffix == ".mat" else ""
        raise ValueError(f"the file does not begin as a {suffix} file does{advice}")
    else:
        yield [_text_variable(path, as_positions)]


def _text_variable(path: Path, as_positions: bool) -> Variable:
    size = path.stat().st_size
    _checks.require_memory(
        f"reading {size / 1e6:,.0f} MB of text", _TEXT_OVERHEAD * size, "save it as .npy or .mat"
    )
    content = path.read_bytes()
    if as_positions:
        values, unit = positions_in(read_table(content))
    else:
        values, unit = matrix_in(read_clean_table(content) or read_table(content)), None
    return Variable("", values.shape, lambda: values, unit=unit)
