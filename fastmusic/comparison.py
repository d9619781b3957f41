"""The run times of the 3D search and the decoupled one, side by side on the same axes."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from . import _checks, paper
from .arrays import PlanarArray
from .grids import SphericalGrid
from .model.coordinates import spherical_to_cartesian
from .search.gridded import music_3d, music_decoupled
from .simulation import Scene, free_space_powers
from .simulation.matching import position_errors
from .sources import Sources, doubts_unspoken

_SNR_DB = 10
# A search is repeated until it has run this long, in seconds, and its best time is taken.
_PATIENCE = 0.5


@dataclass(frozen=True)
class Comparison:
    """What `compare` measured. The dictionaries are keyed by search.

    Attributes
    ----------
    size, num_sources, grid_size : int
        As given.
    seconds : dict
        The best warm time, from snapshots to sources.
    errors : dict
        The root mean square error of position, in metres.
    """

    size: int
    num_sources: int
    grid_size: int
    seconds: dict[str, float]
    errors: dict[str, float]

    @property
    def published_ratio(self) -> float:
        """The 3D search's time over the decoupled one's, as published. The paper reports 184."""
        return self.seconds["paper 3D"] / self.seconds["paper decoupled"]

    @property
    def ratio(self) -> float:
        """The same for the default searches."""
        return self.seconds["3D"] / self.seconds["decoupled"]

    def __str__(self) -> str:
        rows = (
            f"{name:<16}{1000 * seconds:12.2f}{self.errors[name]:12.4f}"
            for name, seconds in self.seconds.items()
        )
        return "\n".join(
            [
                f"{self.size} × {self.size} elements, {self.num_sources} sources, "
                f"{self.grid_size} points an axis",
                f"{'search':<16}{'time (ms)':>12}{'RMSE (m)':>12}",
                *rows,
                f"3D over decoupled: {self.published_ratio:.1f} as published (the paper reports "
                f"184), {self.ratio:.1f} for ours",
            ]
        )


def _scene(size: int, count: int, generator: np.random.Generator) -> Scene:
    """Users at random through the paper's link, at distances that grow with the aperture."""
    array = PlanarArray(size, size, wavelength=0.3)
    near, far = 0.16 * size, 0.8 * size
    azimuth, elevation = generator.uniform(-np.pi / 3, np.pi / 3, (2, count))
    positions = spherical_to_cartesian(azimuth, elevation, generator.uniform(1.5, 3, count) * near)
    powers, antennas = free_space_powers(array, positions), min(128, -(-(size**2) // 3))
    return Scene(array, positions, (near, far), powers, antennas=antennas)


def _timed(search: Callable[[], Sources]) -> tuple[float, Sources]:
    times: list[float] = []
    while sum(times) < _PATIENCE and len(times) < 20:
        start = time.perf_counter()
        found = search()
        times.append(time.perf_counter() - start)
    return min(times), found


def compare(size: int = 25, num_sources: int = 4, grid_size: int = 64, seed: int = 0) -> Comparison:
    """Time the 3D and the decoupled search, as published and ours, on one scene and one grid.

    The users stand at random within ±60° of a square surface, and are seen through the paper's
    link at 10 dB. The grid covers ±80° in both angles, and 4 to 20 m for a surface of 25 × 25.

    Parameters
    ----------
    size : int
        Elements along each side of the surface.
    num_sources : int
    grid_size : int
        Points along each of the three axes.
    seed : int

    Examples
    --------
    >>> compare(size=9, num_sources=1, grid_size=30).errors["3D"] < 0.05
    True
    """
    size, count = _checks.count("size", size, 3), _checks.count("num_sources", num_sources)
    grid_size = _checks.count("grid_size", grid_size, 2)
    generator = np.random.default_rng(seed)
    scene = _scene(size, count, generator)
    trial = scene.draw(_SNR_DB, generator)

    def grid_of(points: int) -> SphericalGrid:
        angles = np.radians(np.linspace(-80, 80, points))
        return SphericalGrid(angles, angles, np.linspace(*scene.distance, points))

    searches: dict[str, Any] = {
        "paper 3D": paper.music_3d,
        "paper decoupled": paper.music_decoupled,
        "3D": music_3d,
        "decoupled": music_decoupled,
    }
    seconds, errors = {}, {}
    with doubts_unspoken():
        for name, function in searches.items():
            search = partial(
                function, trial.snapshots, scene.array, num_sources=count, link=trial.link
            )
            # Compiles the kernels and factorises the link.
            search(grid_of(min(grid_size, 128)))
            seconds[name], found = _timed(partial(search, grid_of(grid_size)))
            errors[name] = float(np.sqrt(np.mean(position_errors(found, scene.positions) ** 2)))
    return Comparison(size, count, grid_size, seconds, errors)
