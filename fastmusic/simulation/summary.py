"""What a sweep measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._types import Floats
from .chunks import Records
from .conditions import Condition
from .intervals import mean_of, median_of, root_mean_of, share_of

# A source is found if its error is within so many times the root of its bound's trace.
_FOUND_WITHIN = 5


@dataclass(frozen=True)
class SweepRow:
    """One estimator at one value. Each `_low` and `_high` pair is a 95% confidence interval.

    Attributes
    ----------
    value : float
        Of what was swept.
    estimator : str
    trials : int
    snr_db : float
        The mean over the trials.
    rmse : float
        In metres, over trials and sources. A missing source errs by its whole distance.
    nmse : float
        The mean square of each error over its source's distance.
    found : float
        The share of the sources placed within five times their bound in that trial.
    seconds : float
        The median time of a call, on one thread.
    bound, nmse_bound : float
        The RMSE and the NMSE of an estimator that reaches the Cramér-Rao bound.
    doubted : float
        The share of the trials whose result came with a doubt.
    """

    value: float
    estimator: str
    trials: int
    snr_db: float
    rmse: float
    rmse_low: float
    rmse_high: float
    nmse: float
    nmse_low: float
    nmse_high: float
    found: float
    found_low: float
    found_high: float
    seconds: float
    seconds_low: float
    seconds_high: float
    bound: float
    bound_low: float
    bound_high: float
    nmse_bound: float
    doubted: float


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult:
    """A sequence of `SweepRow`, value by value, which `pandas.DataFrame` takes as it is.

    Attributes
    ----------
    over : str
        What was swept.
    rows : tuple of SweepRow
    estimates : tuple of (trials, K, 3) arrays
        For each row, the position assigned to each true source; NaN for a missing one.

    Examples
    --------
    >>> import fastmusic as fm
    >>> result = fm.sweep(fm.paper_scene(3), "snr_db", [0, 10], trials=5, progress=False)
    >>> result.column("found", "locate").tolist()
    [1.0, 1.0]
    """

    over: str
    rows: tuple[SweepRow, ...]
    estimates: tuple[Floats, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[SweepRow]:
        return iter(self.rows)

    def __getitem__(self, index: int) -> SweepRow:
        return self.rows[index]

    def column(self, name: str, estimator: str) -> Floats:
        """One field of an estimator's rows, at every value."""
        _checks.choice("name", name, tuple(SweepRow.__annotations__))
        _checks.choice("estimator", estimator, tuple({row.estimator: 0 for row in self}))
        return np.array([getattr(row, name) for row in self if row.estimator == estimator])

    def __repr__(self) -> str:
        width = max(len("estimator"), *(len(row.estimator) for row in self))
        titles = "RMSE (m)", "bound (m)", "NMSE", "found", "time (ms)"
        lines = [f"{self.over:>11}  {'estimator':<{width}}" + "".join(f"{t:>11}" for t in titles)]
        lines += [
            f"{row.value:11g}  {row.estimator:<{width}}{row.rmse:11.3g}{row.bound:11.3g}"
            f"{row.nmse:11.3g}{row.found:11.1%}{1000 * row.seconds:11.2f}"
            for row in self
        ]
        return "\n".join(lines)


def _row(condition: Condition, records: Records, index: int, label: str) -> SweepRow:
    truth, bounds = condition.scene.positions, records["bounds"]
    distances = np.linalg.norm(truth - condition.scene.array.center, axis=1)
    errors = np.linalg.norm(records["positions"][:, index] - truth, axis=2)
    # NaN compares false: a missing source is not found, however wide its bound.
    is_found = errors <= _FOUND_WITHIN * bounds
    errors = np.where(np.isnan(errors), distances, errors)
    return SweepRow(
        condition.value,
        label,
        len(records),
        float(records["snr_db"].mean()),
        *root_mean_of(np.mean(errors**2, axis=1)),
        *mean_of(np.mean((errors / distances) ** 2, axis=1)),
        *share_of(is_found.mean(axis=1)),
        *median_of(records["seconds"][:, index]),
        *root_mean_of(np.mean(bounds**2, axis=1)),
        float(np.mean((bounds / distances) ** 2)),
        float(np.mean(records["doubts"][:, index] > 0)),
    )


def summarise(
    over: str, conditions: Sequence[Condition], labels: Sequence[str], records: Sequence[Records]
) -> SweepResult:
    rows, estimates = [], []
    for condition, held in zip(conditions, records, strict=True):
        for index, label in enumerate(labels):
            rows.append(_row(condition, held, index, label))
            estimates.append(held["positions"][:, index].copy())
    return SweepResult(over, tuple(rows), tuple(estimates))
