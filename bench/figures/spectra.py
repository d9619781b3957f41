"""Figures 2 and 5: the spectra of one trial."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fastmusic as fm
from fastmusic import plot
from fastmusic.simulation import Trial

from .setting import NOISE_POWER, Effort, bound_variances, one_trial, spherical, transmitting

ANGLES = np.radians(np.linspace(-90, 90, 361))
DISTANCES = np.linspace(4, 24, 401)
# Low, so that the peaks' feet show.
CEILING_DB = 6
# The distance is our choice.
FIGURE_5_DEGREES, FIGURE_5_DISTANCE = np.array([11.25, 30, 60]), 8.0


def _draw_marked(ax: Axes, spectrum: np.ndarray, found: fm.Sources, truth: np.ndarray) -> None:
    """Both kinds of mark are open, and wider than a peak."""
    plot.angle_spectrum(spectrum, ANGLES, ANGLES, ax=ax, range_db=(0, CEILING_DB))
    marks = {"facecolors": "none", "linewidths": 1.1}
    ax.scatter(
        *np.degrees(spherical(truth)[:2]),
        400,
        marker="s",
        edgecolors="white",
        label="user",
        **marks,
    )
    ax.scatter(
        *np.degrees([found.azimuth, found.elevation]),
        220,
        edgecolors="#ff7f50",
        label="estimate",
        **marks,
    )
    legend = {"facecolor": "0.25", "labelcolor": "white", "markerscale": 0.5, "fontsize": "small"}
    ax.legend(loc="lower left", **legend)


def _draw_directions(left: Axes, right: Axes, scene: fm.Scene, trial: Trial) -> None:
    data, truth = (trial.snapshots, scene.array), scene.positions
    known = {"num_sources": len(truth), "link": trial.link}
    size = f"{scene.array.columns} × {scene.array.rows}"

    spectrum = fm.paper.spectrum_2d(*data, ANGLES, ANGLES, subarray=scene.subarray, **known)
    grid = fm.SphericalGrid(ANGLES, ANGLES, DISTANCES)
    published = fm.paper.music_decoupled(*data, grid, subarray=scene.subarray, **known)
    _draw_marked(left, spectrum, published, truth)
    left.set_title(f"{size}: the published angle spectrum")

    grid = fm.SphericalGrid(ANGLES, ANGLES, 1 / np.linspace(*np.reciprocal(scene.distance), 100))
    spectrum = fm.spectrum_3d(*data, grid, **known).max(axis=2)
    found = fm.locate(*data, distance=scene.distance, **known)
    _draw_marked(right, spectrum, found, truth)
    right.set_title(f"{size}: our 3D spectrum, best distance")
    for name, sources in (("published decoupled", published), ("locate", found)):
        errors = fm.simulation.position_errors(sources, truth)
        print(f"{size}, {name}: errors (m) {', '.join(f'{error:.2g}' for error in errors)}")


def _draw_distances(ax: Axes, scene: fm.Scene, spectrum_1d: Callable, title: str) -> None:
    trial = one_trial(scene)
    known = {"num_sources": len(scene.positions), "link": trial.link}
    for *direction, distance in zip(*spherical(scene.positions), strict=True):
        cut = spectrum_1d(trial.snapshots, scene.array, *direction, DISTANCES, **known)
        (line,) = ax.plot(DISTANCES, 10 * np.log10(cut), label=f"user at {distance:.0f} m")
        ax.axvline(distance, color=line.get_color(), linestyle=":")
        print(f"{title}: the user at {distance:.0f} m peaks at {DISTANCES[cut.argmax()]:.2f} m")
    ax.set(xlabel="distance along the true direction (m)", ylabel="P (dB)", title=title)


def figure_2(effort: Effort) -> Figure:
    figure = Figure(figsize=(11, 8), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=[3, 2])
    scene = transmitting(fm.paper_scene(2))
    _draw_directions(*above.subplots(1, 2), scene, one_trial(scene))
    left, middle, right = below.subplots(1, 3)
    paraxial = replace(scene, model="paraxial")
    _draw_distances(left, paraxial, fm.paper.spectrum_1d, "Published, on paraxial waves")
    _draw_distances(middle, scene, fm.paper.spectrum_1d, "Published, on spherical waves")
    _draw_distances(right, scene, fm.spectrum_1d, "Ours, on spherical waves")
    right.legend()
    figure.suptitle("Figure 2: 4 users at 10 dBm; spherical waves unless stated")
    return figure


def figure_5(effort: Effort) -> Figure:
    figure = Figure(figsize=(14, 8), layout="constrained")
    rows, angles = figure.subplots(2, 3, width_ratios=[3, 3, 2]), np.radians(FIGURE_5_DEGREES)
    users = fm.spherical_to_cartesian(angles, angles, FIGURE_5_DISTANCE)
    rows[1, 2].sharey(rows[0, 2])
    for (left, middle, right), side in zip(rows, (15, 35), strict=True):
        array, subarray = fm.PlanarArray(side, side, wavelength=0.3), (side - 3, side - 3)
        scene = transmitting(fm.Scene(array, users, (4.0, 20.0), antennas=128, subarray=subarray))
        _draw_directions(left, middle, scene, one_trial(scene))
        result = effort.sweep(f"side-{side}", scene, "power_db", [0], noise_power=NOISE_POWER)
        errors = spherical(np.nan_to_num(result.estimates[0]))[0] - angles
        rmse = np.degrees(np.sqrt(np.mean(errors**2, axis=0)))
        bound = np.degrees(np.sqrt(bound_variances(scene, effort.trials)[0]))
        print(f"azimuth (deg): RMSE {rmse}, bound {bound}")
        right.semilogy(FIGURE_5_DEGREES, rmse, "o", label=f"locate, {effort.trials:,} trials")
        right.semilogy(FIGURE_5_DEGREES, bound, "k--", linewidth=1, label="Cramér-Rao bound")
        right.set(xlabel="azimuth = elevation (deg)", ylabel="RMSE of azimuth (deg)")
        right.set(title=f"{side} × {side}: each user's error", xticks=FIGURE_5_DEGREES)
        right.grid(alpha=0.3)
        right.legend()
    figure.suptitle("Figure 5: 3 users at 8 m and 10 dBm, spherical waves")
    return figure
