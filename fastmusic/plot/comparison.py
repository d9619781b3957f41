"""Pictures of the results of `compare`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..comparison import PAIRS, PAPERS_RATIO, Comparison
from .style import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By front end, and then by search. The colours are Okabe and Ito's.
_COLOURS = {"textbook": "#999999", "published": "#d55e00", "our": "#0072b2"}
_STYLES: dict[str, dict[str, Any]] = {
    "textbook 3D": {"color": _COLOURS["textbook"], "marker": "s"},
    "textbook decoupled": {"color": _COLOURS["textbook"], "marker": "o", "ls": "--"},
    "paper 3D": {"color": _COLOURS["published"], "marker": "s"},
    "paper decoupled": {"color": _COLOURS["published"], "marker": "o", "ls": "--"},
    "paper, ghosts ruled out": {"color": "#e69f00", "marker": "^", "ls": "--"},
    "direct 3D": {"color": "#009e73", "marker": "D"},
    "3D": {"color": _COLOURS["our"], "marker": "s"},
    "decoupled": {"color": _COLOURS["our"], "marker": "o", "ls": "--"},
}


def _style(search: str) -> dict[str, Any]:
    return {"label": search, "fillstyle": "none", **_STYLES[search]}


def _own_seconds(comparison: Comparison) -> dict[str, float]:
    """An old pickle knows only the times from snapshots to sources."""
    return {each.name: each.seconds for each in comparison.searches} or comparison.seconds


def comparison_times(comparisons: Sequence[Comparison], *, ax: "Axes | None" = None) -> "Axes":
    """Each search's own time against the grid's size, and its front end's, from `compare`.

    Examples
    --------
    >>> from fastmusic import compare
    >>> comparison_times([compare(size=9, num_sources=2, grid_size=8)]).get_ylabel()
    'time (ms)'
    """
    ordered = _by_grid_size(comparisons)
    ax = axes_or_new(ax)
    sizes = [comparison.grid_size for comparison in ordered]
    for search in _own_seconds(ordered[0]):
        ax.plot(sizes, [1e3 * _own_seconds(each)[search] for each in ordered], **_style(search))
    for front_end in ordered[0].front_ends:
        label = f"{front_end.name} front end"
        ax.axhline(1e3 * front_end.seconds, color=_COLOURS[front_end.name], ls=":", label=label)
    return _against_grid_size(ax, sizes, "time (ms)")


def comparison_ratios(comparisons: Sequence[Comparison], *, ax: "Axes | None" = None) -> "Axes":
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
    for label in ordered[0].search_ratios:
        style = {**_style(PAIRS[label][0]), "label": f"{label}, searches alone"}
        ax.plot(sizes, [each.search_ratios[label] for each in ordered], **style)
    whole: dict[str, Any] = {"marker": ".", "ls": "-."}
    published, ours = zip(*((each.published_ratio, each.ratio) for each in ordered), strict=True)
    ax.plot(
        sizes, published, color=_COLOURS["published"], label="published, from snapshots", **whole
    )
    ax.plot(sizes, ours, color=_COLOURS["our"], label="pruned, from snapshots", **whole)
    ax.axhline(PAPERS_RATIO, color="black", linestyle=":", label=f"the paper's {PAPERS_RATIO}")
    return _against_grid_size(ax, sizes, "3D time / decoupled time")


def comparison_errors(comparisons: Sequence[Comparison], *, ax: "Axes | None" = None) -> "Axes":
    """Each search's error on the grid against its time, and ours refined. Larger is finer."""
    ordered = _by_grid_size(comparisons)
    ax = axes_or_new(ax)
    areas = [(4 + 5 * n / max(len(ordered) - 1, 1)) ** 2 for n in range(len(ordered))]
    for runs in zip(*(each.searches for each in ordered), strict=True):
        name, style = runs[0].name, _style(runs[0].name)
        curves = {"none": [(1e3 * run.seconds, run.grid_error) for run in runs]}
        if name in PAIRS["pruned"]:
            curves[style["color"]] = [
                (1e3 * (run.seconds + run.refining_seconds), run.refined_error) for run in runs
            ]
        for face, curve in curves.items():
            times, errors = zip(*curve, strict=True)
            ax.plot(times, errors, color=style["color"], ls=style.get("ls", "-"), lw=0.8)
            marks = {"marker": style["marker"], "edgecolors": style["color"], "facecolors": face}
            ax.scatter(times, errors, areas, label=name + ", refined" * (face != "none"), **marks)
    ax.set(xscale="log", yscale="log", xlabel="time (ms), as the grid grows", ylabel="RMSE (m)")
    return _with_legend(ax)


def _by_grid_size(comparisons: Sequence[Comparison]) -> list[Comparison]:
    if not len(comparisons):
        raise ValueError("comparisons is empty; expected one or more results of compare")
    return sorted(comparisons, key=lambda comparison: comparison.grid_size)


def _against_grid_size(ax: "Axes", sizes: list[int], title: str) -> "Axes":
    ax.set(xscale="log", yscale="log", xlabel="grid points along each axis", ylabel=title)
    ax.set_xticks(sizes, [str(size) for size in sizes])
    ax.set_xticks([], minor=True)
    return _with_legend(ax)


def _with_legend(ax: "Axes") -> "Axes":
    """Below the axes: the curves leave no corner free."""
    ax.grid(alpha=0.3)
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize="small", frameon=False
    )
    return ax
