"""Other people's units, element numbers and layouts."""

import warnings

import numpy as np

from .._types import Indices

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "km": 1e3, "in": 0.0254, "ft": 0.3048}
UNITS = (*_METRES, "wavelengths")
NUMBERINGS = ("rows", "rows-from-top", "columns", "columns-from-top")


class LayoutWarning(UserWarning):
    """A file was read in the usual order of rows and columns, though it may mean another."""


def warn_of_layout(message: str) -> None:
    warnings.warn(message, LayoutWarning, stacklevel=2)


def metres_in(unit: str, wavelength: float) -> float:
    return wavelength if unit == "wavelengths" else _METRES[unit]


def element_numbers(columns: int, rows: int, numbering: str) -> Indices:
    """For each element of a `PlanarArray` in turn, its number under `numbering`."""
    numbers = np.arange(columns * rows)
    by_columns = numbering.startswith("columns")
    layout = numbers.reshape(columns, rows).T if by_columns else numbers.reshape(rows, columns)
    return (layout[::-1] if numbering.endswith("from-top") else layout).ravel()
