"""Sources as JSON, CSV, .npz and .mat."""

import csv
import dataclasses
import io
import json
import math
from typing import Any

import numpy as np

from .. import _checks
from ..sources import Sources
from .supply import FilePath
from .writing import checked_suffix, replacing, write_variables

RESULT_SUFFIXES = (".json", ".csv", ".npz", ".mat")


def save_sources(path: FilePath, sources: Sources) -> None:
    """Write a search's result.

    Parameters
    ----------
    path : str or path
        Ends in .json or .csv, which give angles in degrees, or in .npz or .mat, which hold every
        field of `sources` as it is. A file of that name is replaced once the new one is whole.
    sources : Sources

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_sources(f"{folder}/found.json", Sources.empty())
    ...     json.loads(pathlib.Path(folder, "found.json").read_text())["sources"]
    []
    """
    _checks.instance("sources", sources, Sources)
    suffix = checked_suffix(path, RESULT_SUFFIXES)
    with replacing(path) as stream:
        if suffix == ".json":
            stream.write(as_json(sources).encode() + b"\n")
        elif suffix == ".csv":
            stream.write(_as_csv(sources).encode())
        else:
            fields = dataclasses.asdict(sources)
            # An object array becomes a MATLAB cell, but in a .npz it would be a pickle.
            text = object if suffix == ".mat" else str
            fields.update({name: np.array(fields[name], text) for name in ("doubts", "notes")})
            write_variables(stream, suffix, fields)


def _columns(sources: Sources) -> dict[str, Any]:
    return {
        **dict(zip("xyz", sources.positions.T, strict=True)),
        "direction": sources.directions,
        "azimuth_deg": np.degrees(sources.azimuth),
        "elevation_deg": np.degrees(sources.elevation),
        "distance": sources.distance,
        "power": sources.power,
        "fit": sources.fit,
        "position_std": np.sqrt(np.abs(np.diagonal(sources.covariance, axis1=1, axis2=2))),
        **({"delay": sources.delay} if np.isfinite(sources.delay).any() else {}),
    }


def _later_columns(sources: Sources) -> dict[str, Any]:
    """These come last, so that the others keep their places in a CSV file."""
    gains = sources.gains
    return {"gain_real": gains.real, "gain_imag": gains.imag, "delay": sources.delay}


def _finite_or_null(value: Any) -> Any:
    if np.ndim(value):
        return [_finite_or_null(part) for part in value]
    return float(value) if math.isfinite(value) else None


def as_json(sources: Sources) -> str:
    """Strict JSON: what is infinite or unknown is null."""
    columns, later = _columns(sources), _later_columns(sources)
    document = {
        "sources": [
            {name: _finite_or_null(values[index]) for name, values in columns.items()}
            | {"echo_of": echo}
            | {name: _finite_or_null(values[index]) for name, values in later.items()}
            for index, echo in enumerate(sources.echo_of.tolist())
        ],
        "doubts": list(sources.doubts),
        "notes": list(sources.notes),
        "explained": _finite_or_null(sources.explained),
        "noise_power": _finite_or_null(sources.noise_power),
    }
    return json.dumps(document, indent=2, allow_nan=False)


def _as_csv(sources: Sources) -> str:
    columns = _columns(sources)
    titles, later = [], _later_columns(sources)
    for name, values in columns.items():
        titles += [name] if values.ndim == 1 else [f"{name}_{axis}" for axis in "xyz"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*titles, "doubts", "echo_of", *later])
    rows = np.column_stack(list(columns.values())).tolist()
    ends = np.column_stack(list(later.values())).tolist()
    for row, echo, end in zip(rows, sources.echo_of.tolist(), ends, strict=True):
        writer.writerow([*row, " ".join(sources.doubts), echo, *end])
    return text.getvalue()
