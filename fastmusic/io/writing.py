"""Writing files whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import _checks
from ..arrays import PlanarArray, facing_to_keep, placement_of
from ..channel_response import ChannelResponse
from ..data import Covariance
from ..wideband import Wideband
from .channel_response import variables_of_response
from .extras import import_extra
from .recording import FORMAT_VERSION, Recording
from .supply import FilePath
from .wideband import variables_of

_RECORDING_SUFFIXES = (".npz", ".mat", ".h5", ".hdf5")
_LARGEST_MAT_VARIABLE = 2**31


def save(path: FilePath, recording: Recording) -> None:
    """Write a recording that `load` and the command read without options.

    Parameters
    ----------
    path : str or path
        Ends in .npz, .mat, .h5 or .hdf5. A file of that name is replaced once the new one is whole.
    recording : Recording

    Examples
    --------
    >>> import tempfile
    >>> from fastmusic.io import load
    >>> recording = Recording(np.full((4, 10), 1j), PlanarArray(2, 2, wavelength=1.0))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(f"{folder}/recording.mat", recording)
    ...     load(f"{folder}/recording.mat").data.shape
    (4, 10)
    """
    _checks.instance("recording", recording, Recording)
    suffix = checked_suffix(path, _RECORDING_SUFFIXES)
    data, array, link = recording.data, recording.array, recording.link
    later: dict[str, Any] = dict(placement_of(array)) if isinstance(array, PlanarArray) else {}
    if link is not None and link.direct_path:
        later["direct_path"] = 1
    if recording.pilots is not None:
        later["pilots"] = recording.pilots
    # Version 1 is written where it is enough, so that an older fastmusic reads the file.
    is_later = later or isinstance(data, (Wideband, ChannelResponse))
    variables: dict[str, Any] = {"format_version": FORMAT_VERSION if is_later else 1, **later}
    if array.wavelength is not None:
        variables["wavelength"] = array.wavelength
    if isinstance(data, Wideband):
        variables.update(variables_of(data))
    elif isinstance(data, ChannelResponse):
        variables.update(variables_of_response(data))
    elif isinstance(data, Covariance):
        variables["covariance"] = data.matrix
        if data.num_snapshots is not None:
            variables["num_snapshots"] = data.num_snapshots
    else:
        variables["snapshots"] = data
    if isinstance(array, PlanarArray):
        variables.update(shape=(array.columns, array.rows), spacing=array.spacing)
    else:
        variables.update(positions=array.positions, center=array.center)
        if (facing := facing_to_keep(array)) is not None:
            variables["facing"] = facing
    if (array.gains != 1).any():
        variables["gains"] = array.gains
    if link is not None:
        variables.update(channel=link.channel, configurations=link.configurations)
    with replacing(path) as stream:
        write_variables(stream, suffix, variables)


def checked_suffix(path: FilePath, suffixes: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise ValueError(f"cannot write {path}: expected a name ending in {', '.join(suffixes)}")
    return suffix


def write_variables(stream: IO[bytes], suffix: str, variables: Mapping[str, Any]) -> None:
    if suffix == ".npz":
        np.savez(stream, **variables)
    elif suffix == ".mat":
        from scipy.io import savemat

        for name, value in variables.items():
            if (size := np.asarray(value).nbytes) >= _LARGEST_MAT_VARIABLE:
                raise ValueError(
                    f"{name} takes {size / 1e9:.1f} GB, and a .mat variable holds under 2 GB; "
                    "save it as .npz or .h5"
                )
        savemat(stream, variables, oned_as="column")
    else:
        with import_extra("h5py", "hdf5", "writing HDF5 files").File(stream, "w") as file:
            file.update(variables)


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A stream whose content takes the place of `path` only if the block ends without error."""
    target = Path(os.path.realpath(path))
    # In the same folder, because a rename is atomic only within one file system.
    draft = target.with_name(f".fastmusic-{uuid.uuid4().hex}.part")
    try:
        with draft.open("x+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        if draft.exists():
            draft.unlink()
