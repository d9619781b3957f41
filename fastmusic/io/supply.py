"""Where each part of a recording comes from: the caller, a second file, or the file itself."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from .. import _checks
from .formats import open_variables
from .variables import HOW_TO_NAME, Variable, find, listing

FilePath = str | os.PathLike[str]

ROLES = (
    *("snapshots", "covariance", "num_snapshots"),
    *("positions", "shape", "spacing", "center", "facing", "gains"),
    *("wavelength", "wavenumber", "frequency", "wave_speed"),
    *("channel", "configurations"),
    *("frequencies", "sample_rate", "response", "clock_is_known"),
    *("up", "direct_path", "pilots"),
)
# Only these are sought in every struct and group. A stray `settings.channel` is no link.
_SOUGHT_EVERYWHERE = {"snapshots", "covariance", "positions", "wavelength", "wavenumber"}
_MAY_BE_FILES = {"positions", "gains", "channel", "configurations", "pilots"}


@contextmanager
def blamed_on(path: FilePath) -> Iterator[None]:
    """Put the file's name before the message of an error, once."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if not hasattr(error, "filename"):
            error.args = (f"{path}: {error}",)
            error.__dict__["filename"] = path
        raise


class Supply:
    """The values for `ROLES`. What the caller gives or names comes before what is found."""

    def __init__(
        self, variables: list[Variable], names: Mapping[str, str], given: Mapping[str, Any]
    ) -> None:
        self._variables, self._names = variables, names
        self._given = {role: value for role, value in given.items() if value is not None}
        # Where the data lies, by each of its names.
        self._groups: list[str] = []
        # The unit that the header of a positions file gave.
        self.header_unit: str | None = None

    def is_given(self, role: str) -> bool:
        return role in self._given

    def best_of(self, *roles: str) -> list[str]:
        """Of roles that stand in for each other, those that were asked for most directly."""
        return (
            [role for role in roles if role in self._given]
            or [role for role in roles if self._names.get(role)]
            or [role for role in roles if self._find(role)]
        )

    def missing(self, what: str, options: str = "") -> ValueError:
        advice = [f"give {options}"] if options else []
        if self._variables and not self._variables[0].name:
            return ValueError(f"the file holds one matrix, and no {what}; {advice[0]}")
        return ValueError(
            f"found no {what} among {listing(self._variables)}; "
            + ", or ".join([*advice, HOW_TO_NAME])
        )

    def data(self, as_covariance: bool) -> tuple[str, NDArray[Any]]:
        """Whether the file holds "snapshots" or a "covariance", and the matrix."""
        role = "covariance" if as_covariance else "snapshots"
        if (only := _only(self._variables)) and not self.best_of("snapshots", "covariance"):
            return role, only.read()
        roles = self.best_of(role) if as_covariance else self.best_of("snapshots", "covariance")
        if len(roles) == 2:
            raise ValueError(f"there are both snapshots and a covariance; {HOW_TO_NAME}")
        if not roles or (variable := self._find(roles[0])) is None:
            raise self.missing("covariance" if as_covariance else "snapshots or covariance")
        self._groups = [name.rpartition(".")[0] for name in variable.names]
        return roles[0], variable.read()

    def get(self, role: str) -> NDArray[Any] | None:
        if role not in self._given:
            variable = self._find(role)
            return None if variable is None else variable.read()
        value = self._given[role]
        if role in _MAY_BE_FILES and isinstance(value, str | os.PathLike):
            return self._from_second_file(role, Path(value))
        return _checks.numbers(role, value)

    def _find(self, role: str) -> Variable | None:
        if role in self._names:
            return _named(self._variables, self._names[role]) if self._names[role] else None
        beside = (find(self._variables, f"{group}.{role}", nested=False) for group in self._groups)
        variable = (
            next(filter(None, beside), None)
            or find(self._variables, role, nested=False)
            or (find(self._variables, role, nested=True) if role in _SOUGHT_EVERYWHERE else None)
        )
        # MATLAB's [] is the usual way to say "none".
        return None if variable is None or 0 in variable.shape else variable

    def _from_second_file(self, role: str, path: Path) -> NDArray[Any]:
        with blamed_on(path), open_variables(path, as_positions=role == "positions") as variables:
            only = None if self._names.get(role) else _only(variables)
            variable = only or _named(variables, self._names.get(role) or role)
            self.header_unit = variable.unit or self.header_unit
            return variable.read()


def _only(variables: list[Variable]) -> Variable | None:
    """The file's one variable, or its one array of numbers if the rest is of no use."""
    if len(variables) == 1:
        return variables[0]
    usable = [variable for variable in variables if not variable.unusable]
    is_one_array = len(usable) == 1 and math.prod(usable[0].shape) > 1
    return usable[0] if is_one_array and usable[0].name.lower() not in ROLES else None


def _named(variables: list[Variable], name: str) -> Variable:
    variable = find(variables, name, nested=True)
    if variable is None:
        bare = len(variables) == 1 and not variables[0].name
        held = "one matrix without a name" if bare else listing(variables)
        raise ValueError(f"there is no variable {name!r}; the file holds {held}")
    return variable
