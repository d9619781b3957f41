"""`fastmusic calibrate`."""

import inspect
import os
from argparse import Namespace
from pathlib import Path

import numpy as np

from .._types import Complexes
from ..arrays import Array, PlanarArray
from ..io import load
from ..io.conventions import element_numbers
from ..io.writing import replacing, write_variables
from .arguments import UsageError
from .terminal import require_writable, working

_SUFFIXES = (".npy", ".npz", ".mat", ".csv")


def run(options: Namespace) -> None:
    from ..calibration import calibration_of

    files, places = options.files, options.at
    if (places is None) == (options.distance is None):
        raise UsageError("give either the known places, with --at X Y Z, or --distance NEAR FAR")
    if places and len(files) not in (1, len(places)):
        raise UsageError(f"there are {len(files)} files and {len(places)} --at; expected one each")
    require_writable(options.output, _SUFFIXES)
    if os.path.exists(options.output) and any(os.path.samefile(options.output, f) for f in files):
        raise UsageError(f"--output would replace the recording {options.output}")
    keywords = inspect.signature(load).parameters
    given = {name: value for name, value in vars(options).items() if name in keywords}
    recordings = [load(file, variables=dict(options.var), **given) for file in files]
    with working():
        result = calibration_of(
            recordings,
            positions=places,
            distance=options.distance,
            num_sources=options.sources,
            model=options.model,
        )
    _write(options.output, _as_in_file(result.array, options.numbering, options.conjugate))
    print(result)
    if options.numbering != "rows" and len(result.dead) + len(result.flipped):
        print("elements are counted row by row from the lowest, not as --numbering does")


def _as_in_file(array: Array, numbering: str, conjugate: bool) -> Complexes:
    """`--gains` is read in the recording's own numbering and sign of phase."""
    gains = array.gains.conj() if conjugate else array.gains
    if isinstance(array, PlanarArray):
        return gains[np.argsort(element_numbers(array.columns, array.rows, numbering))]
    return gains


def _write(path: str, gains: Complexes) -> None:
    suffix = Path(path).suffix.lower()
    with replacing(path) as stream:
        if suffix == ".npy":
            np.save(stream, gains)
        elif suffix == ".csv":
            stream.write("".join(f"{gain:.17g}\n" for gain in gains).encode())
        else:
            write_variables(stream, suffix, {"gains": gains})
