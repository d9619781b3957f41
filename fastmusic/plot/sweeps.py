"""A picture of what `sweep` measured."""

from itertools import cycle
from typing import TYPE_CHECKING

from .. import _checks
from ..simulation import SweepResult
from .style import add_legend, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {
    "snr_db": "SNR (dB)",
    "power_db": "transmit power (dB)",
    "num_sources": "number of sources",
    "size": "elements along each side",
}


def sweep(result: SweepResult, *, ax: "Axes | None" = None) -> "Axes":
    """Each estimator's RMSE against what was swept, with its 95% interval, and the bound.

    Examples
    --------
    >>> import fastmusic as fm
    >>> result = fm.sweep(fm.paper_scene(3), "snr_db", [0, 10], trials=5, progress=False)
    >>> sweep(result).get_xlabel()
    'SNR (dB)'
    """
    _checks.instance("result", result, SweepResult)
    ax, names = axes_or_new(ax), dict.fromkeys(row.estimator for row in result)
    # Open and unlike, since estimators that reach the bound lie on top of each other.
    for name, marker in zip(names, cycle("os^Dv<>"), strict=False):
        order = result.column("value", name).argsort()
        values, rmse, low, high, bound = (
            result.column(column, name)[order]
            for column in ("value", "rmse", "rmse_low", "rmse_high", "bound")
        )
        (curve,) = ax.semilogy(values, rmse, marker=marker, fillstyle="none", label=name)
        ax.fill_between(values, low, high, color=curve.get_color(), alpha=0.15, linewidth=0)
    ax.semilogy(values, bound, "k--", linewidth=1, label="Cramér-Rao bound")
    ax.set(xlabel=_TITLES[result.over], ylabel="RMSE of position (m)")
    if not result.over.endswith("_db"):
        ax.set_xticks(values)
    ax.grid(alpha=0.3)
    add_legend(ax)
    return ax
