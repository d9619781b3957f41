"""Pictures of spectra and scenes. Each takes an `Axes`, or makes one, and returns it.

Arguments are in metres and radians, as everywhere; the axes show degrees and decibels.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._types import Floats
from .arrays import Array
from .grids import CartesianGrid, Grid, SphericalGrid
from .io.extras import import_extra
from .model.coordinates import angles_of
from .sources import Sources

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .comparison import Comparison

__all__ = [
    "angle_spectrum",
    "comparison_ratios",
    "comparison_times",
    "distance_spectrum",
    "scene",
    "spectrum_slice",
]

_SPHERICAL, _CARTESIAN = ("azimuth", "elevation", "distance"), ("x", "y", "z")
_ESTIMATE: dict[str, Any] = {"marker": "o", "s": 130, "facecolors": "none", "edgecolors": "#e4572e"}
_TRUTH: dict[str, Any] = {"marker": "P", "s": 45, "c": "white", "edgecolors": "black", "lw": 0.6}
_DECIBELS = "pseudospectrum (dB)"
_PAPERS_RATIO = 184


def angle_spectrum(
    spectrum: ArrayLike,
    azimuth: ArrayLike,
    elevation: ArrayLike,
    *,
    sources: Sources | None = None,
    truth: ArrayLike | None = None,
    center: ArrayLike = (0, 0, 0),
    ax: "Axes | None" = None,
) -> "Axes":
    """A spectrum over azimuth and elevation, such as `spectrum_2d` gives.

    Parameters
    ----------
    spectrum : (azimuths, elevations) array
    azimuth, elevation : 1-D arrays
    sources : Sources, optional
        Drawn as rings.
    truth : (K, 3) array, optional
        True positions, drawn as crosses.
    center : (3,) array
        The array's centre, from which the angles of `truth` are measured.
    ax : Axes, optional

    Examples
    --------
    >>> angles = np.linspace(-1, 1, 20)
    >>> angle_spectrum(np.ones((20, 20)), angles, angles).get_xlabel()
    'azimuth (deg)'
    """
    grid = SphericalGrid(azimuth, elevation, 1.0)
    values = _spectrum(spectrum, grid.shape[:2])[..., None]
    return spectrum_slice(values, grid, sources=sources, truth=truth, center=center, ax=ax)


def distance_spectrum(
    spectrum: ArrayLike,
    distance: ArrayLike,
    *,
    estimate: float | None = None,
    truth: float | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A cut along one direction, such as `spectrum_1d` gives. Call again to add another.

    Parameters
    ----------
    spectrum, distance : 1-D arrays
        If the distances reach `inf`, the axis shows 1/distance.
    estimate, truth : float, optional
        Distances to mark, with a dashed line and a black dotted one.
    label : str, optional
        The curve's name in the legend.
    ax : Axes, optional

    Examples
    --------
    >>> distance_spectrum([2, 50, 3], [4, 8, np.inf], estimate=8).get_xlabel()
    '1/distance (1/m)'
    """
    distances = SphericalGrid(0, 0, distance).distance
    values = _spectrum(spectrum, distances.shape)
    ax = _axes(ax)
    shown, title = _shown("distance", distances, distances)
    (curve,) = ax.plot(shown, 10 * np.log10(values), label=label)
    for mark, color, style in ((estimate, curve.get_color(), "--"), (truth, "black", ":")):
        if mark is not None:
            place = float(_shown("distance", distances, np.float64(mark))[0])
            ax.axvline(place, color=color, linestyle=style, linewidth=0.9)
    ax.set(xlabel=title, ylabel=_DECIBELS)
    # Values of 1/distance have many digits, and would run into each other.
    ax.locator_params(axis="x", nbins=5)
    _legend(ax)
    return ax


def spectrum_slice(
    spectrum: ArrayLike,
    grid: Grid,
    *,
    across: str | None = None,
    at: float | None = None,
    sources: Sources | None = None,
    truth: ArrayLike | None = None,
    center: ArrayLike = (0, 0, 0),
    ax: "Axes | None" = None,
) -> "Axes":
    """A plane through a spectrum from `spectrum_3d`.

    Parameters
    ----------
    spectrum : array of `grid.shape`
    grid : SphericalGrid or CartesianGrid
    across : str, optional
        The name of the grid's axis that is not shown: one of a single value, or else the last.
    at : float, optional
        Where to cut that axis; the nearest plane is taken. If left out, the highest value along it.
    sources, truth, center, ax
        As for `angle_spectrum`. Every source is marked, also one that is off the plane.

    Examples
    --------
    >>> grid = CartesianGrid([0, 1, 2], [0, 1], [4, 5])
    >>> spectrum_slice(np.ones(grid.shape), grid, across="y", at=0.9).get_title()
    'y = 1 m'
    """
    _checks.instance("grid", grid, SphericalGrid, CartesianGrid)
    values = _spectrum(spectrum, grid.shape)
    names = _SPHERICAL if isinstance(grid, SphericalGrid) else _CARTESIAN
    axes = [getattr(grid, name) for name in names]
    if across is None:
        across = names[grid.shape.index(1) if 1 in grid.shape[:2] else 2]
    hidden = names.index(_checks.choice("across", across, names))
    kept = [index for index in range(3) if index != hidden]
    for index in kept:
        if len(axes[index]) < 2:
            raise ValueError(f"{names[index]} has one value; a picture needs two or more")
    if at is None:
        plane = values.max(axis=hidden)
        title = f"highest along {across}" if grid.shape[hidden] > 1 else ""
    else:
        nearest, title = _nearest_plane(across, axes[hidden], at)
        plane = values.take(nearest, axis=hidden)
    marks = _coordinates(grid, sources, truth, center)

    ax = _axes(ax)
    (xs, x_title), (ys, y_title) = (_shown(names[i], axes[i], axes[i]) for i in kept)
    mesh = ax.pcolormesh(xs, ys, 10 * np.log10(plane.T), cmap="GnBu", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=_DECIBELS)
    ax.set(xlabel=x_title, ylabel=y_title, title=title, xlim=ax.get_xlim(), ylim=ax.get_ylim())
    if isinstance(grid, CartesianGrid):
        ax.set_aspect("equal")
    for label, style, points in marks:
        ax.scatter(*(_shown(names[i], axes[i], points[i])[0] for i in kept), label=label, **style)
    _legend(ax)
    return ax


def scene(
    array: Array,
    sources: Sources | None = None,
    *,
    truth: ArrayLike | None = None,
    plane: str | None = None,
    sigmas: float = 3.0,
    ax: "Axes | None" = None,
) -> "Axes":
    """The elements and the sources, numbered from 1, with their error ellipses.

    A source in the far field is drawn as an arrow.

    Parameters
    ----------
    array : Array
    sources : Sources, optional
    truth : (K, 3) array, optional
    plane : str, optional
        Two of the letters x, y and z. If left out, one that holds the array's line of sight.
    sigmas : float
        The size of the ellipses, in standard errors.
    ax : Axes, optional

    Examples
    --------
    >>> from fastmusic import PlanarArray
    >>> scene(PlanarArray(8, 8, wavelength=0.3), truth=[[4, 1, 0]], plane="xz").get_ylabel()
    'z (m)'
    """
    _checks.instance("array", array, Array)
    sigmas = _checks.positive("sigmas", sigmas)
    if plane is None:
        plane = "xz" if np.abs(array.facing).argmax() == 2 else "xy"
    _checks.choice("plane", plane, ("xy", "xz", "yz", "yx", "zx", "zy"))
    kept = [_CARTESIAN.index(letter) for letter in plane]
    true_places = None if truth is None else _checks.points("truth", truth)[:, kept]
    if sources is not None:
        _checks.instance("sources", sources, Sources)

    ax = _axes(ax)
    xs, ys = array.positions[:, kept].T
    ax.scatter(xs, ys, s=6, color="0.45", label="element")
    if sources is not None:
        _draw_sources(ax, array, sources, kept, sigmas)
    if true_places is not None:
        ax.scatter(*true_places.T, label="truth", **_TRUTH)
    ax.set(xlabel=f"{plane[0]} (m)", ylabel=f"{plane[1]} (m)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)
    _legend(ax)
    return ax


def comparison_times(comparisons: Sequence["Comparison"], *, ax: "Axes | None" = None) -> "Axes":
    """Each search's time against the grid's size, from results of `compare`.

    Examples
    --------
    >>> from fastmusic import compare
    >>> comparison_times([compare(size=9, num_sources=2, grid_size=8)]).get_ylabel()
    'time (ms)'
    """
    ordered = _by_grid_size(comparisons)
    ax = _axes(ax)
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
    ax = _axes(ax)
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
    _legend(ax)
    return ax


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot", "drawing").subplots(layout="constrained")[1]


def _legend(ax: "Axes") -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85)


def _spectrum(spectrum: ArrayLike, shape: tuple[int, ...]) -> Floats:
    values = _checks.numbers("spectrum", spectrum)
    if values.shape != shape:
        raise ValueError(f"spectrum has shape {values.shape}; expected {shape}, as its axes have")
    if values.dtype.kind == "c" or not values.min() > 0:
        raise ValueError("spectrum is not all real and positive; expected powers, not decibels")
    return values


def _shown(name: str, axis: Floats, values: Any) -> tuple[Floats, str]:
    """Values along one of a grid's axes as the picture shows them, and that axis's title."""
    if name == "azimuth":
        # The same direction, on the turn that the axis covers.
        middle = (axis[0] + axis[-1]) / 2
        outside = np.abs(values - middle) > np.pi + 1e-3
        values = np.where(outside, middle + (values - middle + np.pi) % (2 * np.pi) - np.pi, values)
    if name in ("azimuth", "elevation"):
        return np.degrees(values), f"{name} (deg)"
    if np.isinf(axis).any():
        return 1 / values, "1/distance (1/m)"
    return values, f"{name} (m)"


def _nearest_plane(name: str, axis: Floats, at: float) -> tuple[int, str]:
    shown = _shown(name, axis, axis)[0]
    wanted = _checks.real_array("at", at, finite=False)
    slack = np.abs(np.diff(axis[np.isfinite(axis)])).min(initial=np.inf) / 2
    if wanted.ndim or not axis.min() - slack <= wanted <= axis.max() + slack:
        raise ValueError(
            f"at is {at!r}; expected one {name} from {axis.min():g} to {axis.max():g}, "
            "in metres or radians"
        )
    nearest = int(np.abs(shown - _shown(name, axis, wanted)[0]).argmin())
    is_angle = name in ("azimuth", "elevation")
    value = f"{shown[nearest]:.4g}°" if is_angle else f"{axis[nearest]:.4g} m"
    return nearest, f"{name} = {value}"


def _coordinates(
    grid: Grid, sources: Sources | None, truth: ArrayLike | None, center: ArrayLike
) -> list[tuple[str, dict[str, Any], Any]]:
    """Each kind of mark: its label, its style, and its points along the grid's three axes."""
    spherical = isinstance(grid, SphericalGrid)
    marks: list[tuple[str, dict[str, Any], Any]] = []
    if sources is not None:
        _checks.instance("sources", sources, Sources)
        polar = (*angles_of(sources.directions), sources.distance)
        marks.append(("estimate", _ESTIMATE, polar if spherical else sources.positions.T))
    if truth is not None:
        places = _checks.points("truth", truth)
        offsets = places - _checks.points("center", center)
        polar = (*angles_of(offsets), np.linalg.norm(offsets, axis=1))
        marks.append(("truth", _TRUTH, polar if spherical else places.T))
    return marks


def _draw_sources(
    ax: "Axes", array: Array, sources: Sources, kept: list[int], sigmas: float
) -> None:
    from matplotlib.patches import Ellipse

    color = _ESTIMATE["edgecolors"]
    near = np.isfinite(sources.distance)
    reach = sources.distance[near].max(initial=np.ptp(array.positions, axis=0).max())
    places = np.where(near[:, None], sources.positions, array.center + reach * sources.directions)
    places, center = places[:, kept], array.center[kept]
    if near.any():
        ax.scatter(places[near, 0], places[near, 1], s=14, color=color, label="estimate")
    label = f"{sigmas:g} standard errors"
    for index, place in enumerate(places):
        ax.annotate(str(index + 1), tuple(place), xytext=(5, 5), textcoords="offset points")
        covariance = sources.covariance[index][np.ix_(kept, kept)]
        if not near[index]:
            arrow = {"arrowstyle": "->", "color": color}
            ax.annotate("", tuple(place), xytext=tuple(center), arrowprops=arrow)
            ax.update_datalim([place])
        elif np.isfinite(covariance).all():
            variances, directions = np.linalg.eigh(covariance)
            height, width = 2 * sigmas * np.sqrt(variances.clip(0))
            angle = np.degrees(np.arctan2(directions[1, 1], directions[0, 1]))
            style = {"facecolor": (color, 0.2), "edgecolor": color, "label": label}
            ax.add_patch(Ellipse(tuple(place), width, height, angle=angle, **style))
            label = "_once is enough"
