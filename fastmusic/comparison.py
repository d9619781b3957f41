"""The 3D search and the decoupled one, side by side on the same scene and the same axes."""

import textwrap
from dataclasses import dataclass

import numpy as np

from . import _checks
from .arrays import PlanarArray
from .grids import SphericalGrid
from .model.coordinates import spherical_to_cartesian
from .simulation import Scene, free_space_powers
from .simulation.timing import FrontEnd, Search, timed_searches

PAPERS_RATIO = 184
# Each label's 3D search and decoupled search, which are alike in all else.
PAIRS = {
    "textbook": ("textbook 3D", "textbook decoupled"),
    "published": ("paper 3D", "paper decoupled"),
    "direct sum": ("direct 3D", "decoupled"),
    "pruned": ("3D", "decoupled"),
}
# About that of the paper's usual transmit power. At 10 dB its least squares drowns in noise.
_SNR_DB = 50
_MODELS = {"spherical": "exact", "paraxial": "paraxial"}
_SCALED = (
    "The textbook searches are timed on a part of the grid, and scaled to all of it. Their spectra "
    "are the published ones, so they are given the same errors."
)
_GHOSTS = (
    "The published decoupled search may be metres off because the anti-diagonal doubles the phase: "
    "at λ/2 each user has up to four equal peaks, and the highest are often ghosts. The published "
    "3D search may take two maxima on one user's ridge, and so miss another user."
)
_BIAS = (
    " On spherical waves, the paraxial model of all published searches also puts the distances "
    'metres off; waves="paraxial" removes that.'
)
_REFINED = (
    "Refinement seeks anew any source that a search missed, so its errors agree, and its time "
    "shows how good the start was."
)


@dataclass(frozen=True)
class Comparison:
    """What `compare` measured. Times are the best of several warm calls.

    Attributes
    ----------
    size, num_sources, grid_size : int
        As given.
    seconds, errors : dict
        For the two published searches and our two default ones, which refine: the time from
        snapshots to sources, and the root mean square error of position in metres.
    waves : str
        As given.
    front_ends : tuple
        The work before a search, each with a `name`, its `steps` and its `seconds`.
    searches : tuple
        Each with a `name`, the name of its `front_end`, its own `seconds` and real multiply-adds
        (`operations`), its `grid_error`, its `refined_error` and the `refining_seconds`.
    """

    size: int
    num_sources: int
    grid_size: int
    seconds: dict[str, float]
    errors: dict[str, float]
    waves: str = "spherical"
    front_ends: tuple[FrontEnd, ...] = ()
    searches: tuple[Search, ...] = ()

    @property
    def published_ratio(self) -> float:
        """The published 3D search's time over the decoupled one's, from snapshots to sources."""
        return self.seconds["paper 3D"] / self.seconds["paper decoupled"]

    @property
    def ratio(self) -> float:
        """The same for the default searches."""
        return self.seconds["3D"] / self.seconds["decoupled"]

    @property
    def search_ratios(self) -> dict[str, float]:
        """3D over decoupled, without the front end that they share. The paper reports 184."""
        seconds = {search.name: search.seconds for search in self.searches}
        return {label: seconds[a] / seconds[b] for label, (a, b) in PAIRS.items() if a in seconds}

    def _table(self) -> list[str]:
        titles = "time (ms)", "mul-adds", "RMSE (m)", "refining (ms)", "RMSE (m)"
        lines = [
            f"{'on the grid':>68}{'refined':>28}",
            f"{'':26}" + "".join(f"{t:>14}" for t in titles),
        ]
        for front_end in self.front_ends:
            name = f"{front_end.name} front end"
            lines.append(f"{name:26}{1e3 * front_end.seconds:14,.2f}   ({front_end.steps})")
            lines += [
                f"  {each.name:24}{1e3 * each.seconds:14,.2f}{each.operations:14.1e}"
                f"{each.grid_error:#14.3g}{1e3 * each.refining_seconds:14,.2f}"
                f"{each.refined_error:#14.3g}"
                for each in self.searches
                if each.front_end == front_end.name
            ]
        return lines

    def __str__(self) -> str:
        lines = [
            f"{self.size} × {self.size} elements, {self.num_sources} sources, "
            f"{self.grid_size} points an axis, {self.waves} waves"
        ]
        if self.searches:
            ratios = ", ".join(
                f"{ratio:.1f} {label}" for label, ratio in self.search_ratios.items()
            )
            lines += [*self._table(), f"3D over decoupled (the paper reports {PAPERS_RATIO})"]
            lines.append(f"  searches alone: {ratios}")
        else:
            # Pickled by a version that kept only these.
            lines += [
                f"{name:<16}{1e3 * seconds:12.2f} ms{self.errors[name]:12.4f} m"
                for name, seconds in self.seconds.items()
            ]
        lines.append(
            f"  from snapshots to sources: {self.published_ratio:.1f} as published, "
            f"{self.ratio:.1f} for ours"
        )
        notes = _GHOSTS + _BIAS * (self.waves == "spherical"), _REFINED, _SCALED
        return "\n".join(lines + [textwrap.fill(note, 96) for note in notes if self.searches])


def _scene(size: int, count: int, model: str, generator: np.random.Generator) -> Scene:
    """Users at random through the paper's link, at distances that grow with the aperture."""
    array = PlanarArray(size, size, wavelength=0.3)
    near, far = 0.16 * size, 0.8 * size
    azimuth, elevation = generator.uniform(-np.pi / 3, np.pi / 3, (2, count))
    positions = spherical_to_cartesian(azimuth, elevation, generator.uniform(1.5, 3, count) * near)
    powers, antennas = free_space_powers(array, positions), min(128, -(-(size**2) // 3))
    return Scene(array, positions, (near, far), powers, antennas=antennas, model=model)


def compare(
    size: int = 25,
    num_sources: int = 4,
    grid_size: int = 64,
    seed: int = 0,
    waves: str = "spherical",
) -> Comparison:
    """Time the 3D and the decoupled search on one scene and one grid: textbook, published and ours.

    The users stand at random within ±60° of a square surface, and are seen through the paper's
    link at 50 dB. The grid covers ±80° in both angles, and 4 to 20 m for a surface of 25 × 25.

    Parameters
    ----------
    size : int
        Elements along each side of the surface.
    num_sources : int
    grid_size : int
        Points along each of the three axes.
    seed : int
    waves : {"spherical", "paraxial"}
        The waves that are simulated, and that our searches assume. The published searches always
        assume paraxial ones.

    Examples
    --------
    >>> compare(size=9, num_sources=1, grid_size=30).errors["3D"] < 0.05
    True
    """
    size, count = _checks.count("size", size, 3), _checks.count("num_sources", num_sources)
    grid_size = _checks.count("grid_size", grid_size, 2)
    model = _MODELS[_checks.choice("waves", waves, tuple(_MODELS))]
    generator = np.random.default_rng(seed)
    scene = _scene(size, count, model, generator)
    angles = np.radians(np.linspace(-80, 80, grid_size))
    grid = SphericalGrid(angles, angles, np.linspace(*scene.distance, grid_size))
    front_ends, searches = timed_searches(scene, scene.draw(_SNR_DB, generator), grid)
    before = {front_end.name: front_end.seconds for front_end in front_ends}
    seconds, errors = {}, {}
    for each in searches:
        if each.name in PAIRS["published"] + PAIRS["pruned"]:
            refines = each.name in PAIRS["pruned"]
            seconds[each.name] = (
                before[each.front_end] + each.seconds + refines * each.refining_seconds
            )
            errors[each.name] = each.refined_error if refines else each.grid_error
    return Comparison(size, count, grid_size, seconds, errors, waves, front_ends, searches)
