"""What a table's columns mean: positions, or a complex matrix."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .conventions import UNITS, warn_of_layout
from .table import Table

_AXES = {"x": 0, "y": 1, "z": 2}
_AXIS_SYNONYMS = {"east": 0, "easting": 0, "north": 1, "northing": 1, "up": 2, "height": 2}
_AXIS_AFFIX = re.compile(r"^(?:position|pos|coord)(?=[xyz]$)|(?<=^[xyz])(?:position|pos|coord)$")
_NOT_CARTESIAN = re.compile(
    r"az(imuth)?|el(ev(ation)?)?|theta|phi|angle|r|rho|radius|range|deg(rees)?|rad"
    r"|lat(itude)?|lon(g(itude)?)?"
)
_UNIT_SPELLINGS = {
    "m": r"m|met(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "um": r"[uµμ]m|microns?|micromet(er|re)s?",
    "km": r"km|kilomet(er|re)s?",
    "in": r"inch(es)?",
    "ft": r"ft|feet|foot",
    "wavelengths": r"λ|lambda|wavelengths?",
}
_BOOKKEEPING = {"t", "time", "timestamp", "index", "id", "sample", "snapshot", "element", "channel"}
_REAL_PART, _IMAGINARY_PART = {"re", "real", "i"}, {"im", "imag", "imaginary", "q"}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", name.lower())


def positions_in(table: Table) -> tuple[Floats, str | None]:
    """The coordinates, and their unit if the header gives one.

    Without names for the axes, the numbers come as they stand, to be turned by their shape.
    """
    named = _axes_among(table.names)
    if len(named) >= 2:
        spare = [i for i in table.numeric if i not in named.values() and not table.counts_rows(i)]
        if len(named) == 2 and spare:
            raise ValueError(
                f"the header names two axes, and {table.describe(spare[0])} may be the third; "
                "name the columns x, y and z"
            )
        values = table.numbers(list(named.values()))
        if 0 not in named.values():
            _warn_if_shuffled(table.cells(0), "rows")
        return _in_space(values, named), _unit([table.names[i] for i in named.values()])
    labels = table.cells(0)
    if len(labels) <= 3 and len(named := _axes_among(labels)) == len(labels) >= 2:
        return _in_space(table.numbers(table.numeric).T, named), _unit(labels)
    columns = _unnamed_coordinates(table)
    return table.numbers(columns), _unit([table.names[i] for i in columns])


def _axes_among(names: list[str]) -> dict[int, int]:
    """For each axis that is named, the index of its name, in the order of the names."""
    found: dict[int, int] = {}
    for vocabulary in (_AXES, _AXIS_SYNONYMS):
        taken = dict(found)
        for index, name in enumerate(names):
            words = (_AXIS_AFFIX.sub("", word) for word in _words(name))
            axes = {vocabulary[word] for word in words if word in vocabulary}
            if len(axes) != 1 or (axis := axes.pop()) in taken or index in taken.values():
                continue
            if axis in found:
                raise ValueError(
                    f"both {names[found[axis]]!r} and {name!r} name the {'xyz'[axis]} axis; "
                    "keep one of them"
                )
            found[axis] = index
    return dict(sorted(found.items(), key=lambda item: item[1]))


def _in_space(values: NDArray[Any], axes: dict[int, int]) -> Floats:
    positions = np.zeros((len(values), 3), dtype=values.dtype)
    positions[:, list(axes)] = values
    return positions


def _unnamed_coordinates(table: Table) -> list[int]:
    for column in table.numeric:
        if any(_NOT_CARTESIAN.fullmatch(word) for word in _words(table.names[column])):
            raise ValueError(
                f"{table.describe(column)} is not a Cartesian coordinate; expected x, y and z"
            )
    first, *others = table.numeric
    if len(others) == 3 and table.counts_rows(first):
        return others
    # A line of elements one unit apart counts its rows too, but then nothing else varies.
    varying = any(len(set(table.cells(column))) > 1 for column in others)
    if len(table.rows) > 3 and table.counts_rows(first) and varying:
        raise ValueError(
            f"{table.describe(first)} counts the rows, and may be an index or a coordinate; "
            "add a header that names the columns x, y and z"
        )
    _require_no_gaps(table)
    return table.numeric


def _require_no_gaps(table: Table) -> None:
    """Refuse a column of spoilt numbers, which would otherwise pass for labels."""
    for column in sorted(set(range(table.numeric[-1] + 2)).difference(table.numeric)):
        cells = table.cells(column)
        between = table.numeric[0] < column < table.numeric[-1] and any(cells)
        numberlike = any(re.fullmatch(r"[(+-]*\d*[.,]\d+\W*\w{0,2}", cell) for cell in set(cells))
        if between or numberlike:
            table.numbers([column])


def _unit(names: list[str]) -> str | None:
    units = set()
    for name in names:
        bracket = re.search(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]", name)
        words = _words(name)
        known = {
            unit
            for unit, spelling in _UNIT_SPELLINGS.items()
            if any(re.fullmatch(spelling, word) for word in words)
        } or ({"in"} if words[-1:] == ["in"] else set())
        if bracket and not known and not bracket[1].isdecimal():
            raise ValueError(
                f"the header {name!r} gives an unknown unit; expected one of {', '.join(UNITS)}"
            )
        units |= known
    if len(units) > 1:
        raise ValueError(f"the header mixes {' and '.join(sorted(units))}; expected one unit")
    return units.pop() if units else None


def matrix_in(table: Table) -> NDArray[Any]:
    """The numbers, without any column of labels, row numbers or times."""
    _require_no_gaps(table)
    real = set(table.real_columns)
    if len(real) == len(table.numeric):
        return _paired(table)
    columns = []
    for column in table.numeric:
        if column in real and len(set(table.cells(column))) > 1:
            if table.counts_rows(column) or _BOOKKEEPING & {table.names[column].lower()}:
                continue
            if _words(table.names[column])[:1] in (["time"], ["t"]) and column == 0:
                continue
            raise ValueError(
                f"{table.describe(column)} holds real numbers among complex ones; remove it if "
                "it is not data, and otherwise write its numbers as 1.5+0j"
            )
        columns.append(column)
    _warn_if_shuffled([table.names[column] for column in columns], "columns")
    if 0 not in table.numeric:
        _warn_if_shuffled(table.cells(0), "rows")
    return table.numbers(columns)


def _warn_if_shuffled(labels: list[str], what: str) -> None:
    """A spreadsheet that was sorted by another column has lost the order of its elements."""
    if not all(labels):
        return
    matches = [match for label in labels if (match := re.fullmatch(r"(\D*)(\d{1,9})", label))]
    if len(matches) < len(labels) or len({match[1] for match in matches}) != 1:
        return
    numbers = [int(match[2]) for match in matches]
    first = min(numbers)
    if first <= 1 and numbers != sorted(numbers) == list(range(first, first + len(numbers))):
        warn_of_layout(
            f"the {what} are labelled out of order ({', '.join(labels[:4])}, ...), and are taken "
            "in the file's order; sort them if the labels give the order of the elements"
        )


def _paired(table: Table) -> NDArray[Any]:
    """Columns named re and im, or I and Q, as complex numbers; any others as they stand."""
    real, imaginary = (
        [i for i in table.numeric if part & set(_words(table.names[i]))]
        for part in (_REAL_PART, _IMAGINARY_PART)
    )
    if not imaginary:
        return table.numbers(table.numeric)
    real_tags, imaginary_tags = (
        [re.findall(r"\d+", table.names[i]) for i in columns] for columns in (real, imaginary)
    )
    if real_tags != imaginary_tags:
        raise ValueError(
            f"the header's {len(real)} real and {len(imaginary)} imaginary columns do not pair "
            "up; expected one of each for every number, in the same order"
        )
    _warn_if_shuffled([table.names[column] for column in real], "columns")
    return table.numbers(real) + 1j * table.numbers(imaginary)
