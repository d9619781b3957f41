"""Snapshots of made-up scenes, and the paper's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Complexes, Floats
from ..arrays import Array, PlanarArray
from ..data import square_root
from ..link import RisLink, dft_configurations
from ..model.bound import source_covariance
from ..model.coordinates import spherical_to_cartesian
from ..model.geometry import rays_to
from ..model.manifold import ArrayManifold
from ..threads import quiet_blas
from .channels import Seed, complex_normal, free_space_powers, rician_channel


def _received(array: Array, positions: ArrayLike, link: RisLink | None, model: str) -> Complexes:
    return ArrayManifold.of(array, model, link).responses(rays_to(array, positions))


def _noise_power(responses: Complexes, sources: Complexes, snr_db: float) -> float:
    level = _checks.real_array("snr_db", snr_db, finite=False)
    if level.size != 1 or level.item() == -np.inf:
        raise ValueError(f"snr_db is {snr_db!r}; expected one number, or inf for no noise")
    received = np.mean(np.abs(responses) ** 2, axis=0) * sources.diagonal().real
    return float((received.max() if len(received) else 1.0) * 10 ** (-level.item() / 10))


@quiet_blas
def noise_power_for(
    array: Array,
    positions: ArrayLike,
    *,
    snr_db: float,
    powers: ArrayLike | None = None,
    link: RisLink | None = None,
    model: str = "exact",
) -> float:
    """The noise power per row that `simulate` adds with the same arguments.

    Examples
    --------
    >>> round(noise_power_for(PlanarArray(3, 3, wavelength=1), [5, 0, 0], snr_db=10), 6)
    0.1
    """
    responses = _received(array, positions, link, model)
    return _noise_power(responses, source_covariance(powers, responses.shape[1]), snr_db)


@quiet_blas
def simulate(
    array: Array,
    positions: ArrayLike,
    *,
    snr_db: float,
    num_snapshots: int,
    powers: ArrayLike | None = None,
    link: RisLink | None = None,
    model: str = "exact",
    seed: Seed = None,
) -> Complexes:
    """Snapshots y = G·A·s + w of Gaussian sources in white noise.

    Parameters
    ----------
    array : Array
    positions : (K, 3) array
        In metres. With no source, the noise power is 10^(−snr_db/10).
    snr_db : float
        The strongest source's mean received power per row, over the noise power. May be `inf`.
    num_snapshots : int
    powers : (K,) or (K, K) array, optional
        The sources' powers at the array, or their covariance; one each if left out.
        `free_space_powers` gives the paper's.
    link : RisLink, optional
    model : {"exact", "fresnel", "paraxial", "free_space"}
    seed : int, SeedSequence or Generator, optional

    Returns
    -------
    (rows, num_snapshots) complex array

    Examples
    --------
    >>> simulate(PlanarArray(3, 3, wavelength=1), [5, 0, 0], snr_db=10, num_snapshots=4).shape
    (9, 4)
    """
    length = _checks.count("num_snapshots", num_snapshots)
    responses = _received(array, positions, link, model)
    rows, count = responses.shape
    _checks.require_memory(f"{rows} × {length} snapshots", 32.0 * rows * length, "ask for fewer")
    sources = source_covariance(powers, count)
    noise = _noise_power(responses, sources, snr_db)
    root = square_root(sources, "powers")[0]
    generator = np.random.default_rng(seed)
    snapshots = (responses @ root) @ complex_normal(generator, (root.shape[1], length))
    if noise:
        snapshots += complex_normal(generator, (rows, length), noise)
    return snapshots


@dataclass(frozen=True, eq=False)
class Trial:
    """One draw of a scene."""

    snapshots: Complexes
    link: RisLink | None
    noise_power: float


@dataclass(frozen=True, eq=False)
class Scene:
    """Sources before an array, from which trials are drawn.

    Attributes
    ----------
    array : Array
    positions : (K, 3) array
    distance : (near, far)
        Where a search should look.
    powers : (K,) or (K, K) array, optional
        As for `simulate`.
    num_snapshots : int
    antennas : int, optional
        M. If given, each trial draws a Rician channel to a base station with so many antennas.
    num_configurations : int, optional
        L; ⌈N/M⌉ if left out.
    subarray : (columns, rows), optional
        For the decoupled search.
    model : str
        The shape of the waves.

    Examples
    --------
    >>> paper_scene(3).draw(snr_db=10, seed=0).snapshots.shape
    (64, 300)
    """

    array: Array
    positions: Floats
    distance: tuple[float, float]
    powers: Any = None
    num_snapshots: int = 300
    antennas: int | None = None
    num_configurations: int | None = None
    subarray: tuple[int, int] | None = None
    model: str = "exact"

    def __post_init__(self) -> None:
        _checks.instance("array", self.array, Array)
        object.__setattr__(self, "positions", _checks.points("positions", self.positions))
        source_covariance(self.powers, len(self.positions))

    def draw(self, snr_db: float, seed: Seed = None) -> Trial:
        """A new channel, new symbols and new noise."""
        generator, link = np.random.default_rng(seed), None
        if self.antennas is not None:
            configurations = None
            if self.num_configurations is not None:
                configurations = dft_configurations(self.num_configurations, len(self.array))
            link = RisLink(
                rician_channel(self.array, self.antennas, seed=generator), configurations
            )
        settings: dict[str, Any] = {
            "snr_db": snr_db,
            "powers": self.powers,
            "link": link,
            "model": self.model,
        }
        snapshots = simulate(
            self.array, self.positions, num_snapshots=self.num_snapshots, seed=generator, **settings
        )
        return Trial(snapshots, link, noise_power_for(self.array, self.positions, **settings))


# Side, antennas, sub-array side, where to look, and users in degrees and metres.
_FIGURES: dict[int, tuple[int, int, int, tuple[float, float], list[tuple[float, ...]]]] = {
    2: (25, 128, 22, (4.0, 20.0), [(30, -60, 6), (-30, 60, 8), (60, -30, 10), (-60, 30, 12)]),
    3: (7, 16, 6, (1.0, 4.0), [(30, -30, 1.5), (-30, 30, 2)]),
    4: (25, 128, 22, (4.0, 20.0), [(30, 0, 6), (-30, 0, 6.5), (15, 0, 7), (-15, 0, 7.5)]),
}


def paper_scene(figure: int, num_sources: int | None = None) -> Scene:
    """The scene of the paper's figure 2, 3 or 4, or its first `num_sources` users.

    Examples
    --------
    >>> paper_scene(4, num_sources=2).positions.round(2).tolist()
    [[5.2, 3.0, 0.0], [5.63, -3.25, 0.0]]
    """
    if figure not in _FIGURES:
        raise ValueError(f"figure is {figure!r}; expected 2, 3 or 4")
    side, antennas, sub_side, distance, users = _FIGURES[figure]
    if num_sources is not None and _checks.count("num_sources", num_sources) > len(users):
        raise ValueError(f"num_sources is {num_sources}; figure {figure} has {len(users)} users")
    azimuth, elevation, reach = np.array(users[:num_sources], dtype=float).T
    array = PlanarArray(side, side, wavelength=0.3)
    positions = spherical_to_cartesian(np.radians(azimuth), np.radians(elevation), reach)
    powers = free_space_powers(array, positions)
    return Scene(array, positions, distance, powers, 300, antennas, subarray=(sub_side, sub_side))
