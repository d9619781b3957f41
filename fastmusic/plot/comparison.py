"""Pictures of the results of `compare`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .style import add_legend, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..comparison import Comparison

_PAPERS_RATIO = 184


def comparison_times(comparisons: Sequence["Comparison"], *, ax: "Axes | None" = None) -> "Axes":
    """Each search's time against the grid's size, from results of `compare`.

    Examples
    --------
    >>> from fastmusic import compare
    >>> comparison_times([compare(size=9, num_sources=2, grid_size=8)]).get_ylabel()
    'time (ms)'
    """
    ordered = _by_grid_size(comparisons)
    ax = axes_or_new(ax)
    sizes = [comparison.grid_size for comparison in ordered]
    for search in ordered[0].seconds:
        times = [1e3 * comparison.seconds[search] for comparison in ordered]
        style = "o--" if search.startswith("paper") else "o-"
        ax.plot(sizes, times, style, color="C0" if "3D" in search else "C1", label=search)
    return _against_grid_size(ax, sizes, "time (ms)")


def comparison_ratios(comparisons: Sequence["Comparison"], *, ax: "Axes | None" = None) -> "Axes":
    """How many times faster the decoupled search is than 3D, from results of `compare`.

    Examples
    --------
    >>> from fastmusic import compare
    >>> comparison_ratios([compare(size=9, num_sources=2, grid_size=8)]).get_ylabel()
    '3D time / decoupled time'
    """
    ordered = _by_grid_size(comparisons)
    ax = axes_or_new(ax)
    sizes = [comparison.grid_size for comparison in ordered]
    ax.plot(sizes, [each.published_ratio for each in ordered], "o--C2", label="as published")
    ax.plot(sizes, [each.ratio for each in ordered], "o-C2", label="default searches")
    ax.axhline(_PAPERS_RATIO, color="black", linestyle=":", label=f"the paper's {_PAPERS_RATIO}")
    return _against_grid_size(ax, sizes, "3D time / decoupled time")


def _by_grid_size(comparisons: Sequence["Comparison"]) -> list["Comparison"]:
    if not len(comparisons):
        raise ValueError("comparisons is empty; expected one or more results of compare")
    return sorted(comparisons, key=lambda comparison: comparison.grid_size)


def _against_grid_size(ax: "Axes", sizes: list[int], title: str) -> "Axes":
    ax.set(xscale="log", yscale="log", xlabel="grid points along each axis", ylabel=title)
    ax.set_xticks(sizes, [str(size) for size in sizes])
    ax.set_xticks([], minor=True)
    add_legend(ax)
    return ax
