"""Snapshots of made-up scenes, and the paper's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Complexes, Floats
from ..arrays import Array, PlanarArray
from ..data import square_root
from ..link import RisLink, dft_configurations, require_link_for
from ..model.band import band_of, bins_of
from ..model.bound import snapshots_for, source_covariance
from ..model.coordinates import spherical_to_cartesian
from ..model.geometry import rays_to
from ..model.manifold import ArrayManifold
from ..model.path_scene import PathScene, refuse_for_paths
from ..model.pilots import as_pilots, checked_pilots, pilot_amplitudes
from ..model.region import Region
from ..threads import quiet_blas
from ..wideband import SPEED_OF_LIGHT, Wideband
from .channels import Seed, complex_normal, free_space_powers, rician_channel
from .responses import simulate_response
from .wideband import with_noise


def _received(array: Array, positions: ArrayLike, link: RisLink | None, model: str) -> Complexes:
    return ArrayManifold.of(array, model, link).responses(rays_to(array, positions))


def _received_powers(responses: Complexes, sources: Complexes, symbols: Complexes | None) -> Floats:
    """Each source's mean power in a row of the data."""
    sent = 1.0 if symbols is None else np.mean(np.abs(symbols) ** 2, axis=1)
    shape = 1 if symbols is None else len(symbols), -1, responses.shape[1]
    passed = np.mean(np.abs(responses.reshape(shape)) ** 2, axis=1) if responses.size else 0.0
    return np.atleast_2d(passed * sent * sources.diagonal().real).mean(axis=0)


def _noise_power(received: Floats, snr_db: float) -> float:
    level = _checks.real_array("snr_db", snr_db, finite=False)
    if level.size != 1 or level.item() == -np.inf:
        raise ValueError(f"snr_db is {snr_db!r}; expected one number, or inf for no noise")
    return float((received.max() if len(received) else 1.0) * 10 ** (-level.item() / 10))


def _direct_path_gain(direct_path_db: float | None, link: RisLink | None) -> float:
    """The power of a source's direct path over that of its path through the surface."""
    if direct_path_db is None:
        return float(link is not None and link.direct_path)
    if link is None or len(link.configurations) < 2:
        raise ValueError(
            "direct_path_db is given, but there is no surface to bypass; "
            "expected a RisLink with two or more configurations"
        )
    level = _checks.real_array("direct_path_db", direct_path_db, finite=False)
    if level.size != 1 or level.item() == np.inf:
        raise ValueError(f"direct_path_db is {direct_path_db!r}; expected one number, or -inf")
    return float(10 ** (level.item() / 10))


@quiet_blas
def noise_power_for(
    array: Array,
    positions: ArrayLike,
    *,
    snr_db: float,
    powers: ArrayLike | None = None,
    link: RisLink | None = None,
    model: str = "exact",
    pilots: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    wave_speed: float = SPEED_OF_LIGHT,
) -> float:
    """The noise power per row that `simulate` adds with the same arguments.

    Examples
    --------
    >>> round(noise_power_for(PlanarArray(3, 3, wavelength=1), [5, 0, 0], snr_db=10), 6)
    0.1
    """
    if frequencies is not None:
        received = [
            _received_powers(columns, source_covariance(each, columns.shape[1]), None)
            for own, each, via in bins_of(
                array, positions, powers, link, frequencies, wave_speed, pilots
            )
            for columns in [_received(own, positions, via, model)]
        ]
        return _noise_power(np.mean(received, axis=0), snr_db)
    responses = _received(array, positions, link, model)
    sources = source_covariance(powers, responses.shape[1])
    symbols = None if pilots is None else checked_pilots(pilots, link, len(sources))
    return _noise_power(_received_powers(responses, sources, symbols), snr_db)


@quiet_blas
def simulate(
    array: Array,
    positions: ArrayLike,
    *,
    snr_db: float,
    num_snapshots: int | None = None,
    powers: ArrayLike | None = None,
    link: RisLink | None = None,
    model: str = "exact",
    seed: Seed = None,
    pilots: ArrayLike | None = None,
    direct_path_db: float | None = None,
    frequencies: ArrayLike | None = None,
    wave_speed: float = SPEED_OF_LIGHT,
    clock: str | None = None,
    excess_delays: ArrayLike | None = None,
    num_packets: int = 1,
) -> Any:
    """Snapshots y = G·A·s + w of Gaussian sources, or of pilots, in white noise.

    Parameters
    ----------
    array : Array
    positions : (K, 3) array
        In metres. With no source, the noise power is 10^(−snr_db/10).
    snr_db : float
        The strongest source's mean received power per row, over the noise power. May be `inf`.
        A direct path does not count.
    num_snapshots : int
        It may be left out with `pilots`.
    powers : (K,) or (K, K) array, optional
        The sources' powers at the array, or their covariance; one each if left out.
        `free_space_powers` gives the paper's.
    link : RisLink, optional
    model : {"exact", "fresnel", "paraxial", "free_space"}
    seed : int, SeedSequence or Generator, optional
    pilots : (K, T) or (K, L, T) array, optional
        The users' symbols, in place of Gaussian ones. Each user's gain is the root of its power.
    direct_path_db : float, optional
        The power of each source's direct path over that of its path through the surface. Its phase
        at each antenna is random. If left out, 0 for a link with `direct_path`, and else none.
    frequencies : (F,) array, optional
        In hertz, for a `Wideband` of independent bins. `powers` may then be (F, K), with zeros,
        and `snr_db` is that of the mean over the bins.
    wave_speed : float
        With `frequencies`, in metres a second; light's if left out.
    clock : {"unknown", "known"}, optional
        With it and `frequencies`, the result is a `ChannelResponse`. `positions` are then the
        transmitter and the places of its echoes, and each path's gain is the root of its power.
    excess_delays : (K,) array, optional
        Each path's delay, in seconds, beyond the straight way from its place; 0 if left out.
    num_packets : int
        Of a channel response. With an unknown clock each has a random delay and phase.

    Returns
    -------
    (rows, num_snapshots) complex array, Wideband or ChannelResponse

    Examples
    --------
    >>> simulate(PlanarArray(3, 3, wavelength=1), [5, 0, 0], snr_db=10, num_snapshots=4).shape
    (9, 4)
    """
    if clock is not None or excess_delays is not None or num_packets != 1:
        refuse_for_paths(num_snapshots=num_snapshots, pilots=pilots)
        timing = frequencies, wave_speed, clock, excess_delays, num_packets
        paths = PathScene.of(array, positions, powers, link, model, *timing)
        noise = _noise_power(paths.received_powers(), snr_db)
        bypass = _direct_path_gain(direct_path_db, link)
        return simulate_response(paths, noise, bypass, wave_speed, np.random.default_rng(seed))
    if frequencies is not None:
        band: dict[str, Any] = {
            "frequencies": frequencies,
            "wave_speed": wave_speed,
            "pilots": pilots,
        }
        noise = noise_power_for(
            array, positions, snr_db=snr_db, powers=powers, link=link, model=model, **band
        )
        bins, generator = (
            bins_of(array, positions, powers, link, **band),
            np.random.default_rng(seed),
        )
        size = (
            len(bins) * (link.shape[0] if link else len(array)) * snapshots_for(num_snapshots, None)
        )
        _checks.require_memory(f"{len(bins)} bins of snapshots", 64.0 * size, "ask for fewer")
        same: dict[str, Any] = {"model": model, "seed": generator, "direct_path_db": direct_path_db}
        clean = [
            simulate(
                own,
                positions,
                snr_db=np.inf,
                num_snapshots=num_snapshots,
                powers=each,
                link=via,
                **same,
            )
            for own, each, via in bins
        ]
        return with_noise(
            Wideband(clean, band_of(frequencies), wave_speed=wave_speed), noise, generator
        )
    responses = _received(array, positions, link, model)
    rows, count = responses.shape
    symbols = None if pilots is None else checked_pilots(pilots, link, count, num_snapshots)
    length = snapshots_for(num_snapshots, symbols)
    _checks.require_memory(f"{rows} × {length} snapshots", 32.0 * rows * length, "ask for fewer")
    sources = source_covariance(powers, count)
    noise = _noise_power(_received_powers(responses, sources, symbols), snr_db)
    bypass, generator = _direct_path_gain(direct_path_db, link), np.random.default_rng(seed)
    if symbols is None:
        root = square_root(sources, "powers")[0]
        signals = complex_normal(generator, (root.shape[1], length))[None]
    else:
        root, signals = np.diag(pilot_amplitudes(sources)), symbols.mT

    def heard(columns: Complexes) -> Complexes:
        blocks = (columns @ root).reshape(len(signals), rows // len(signals), root.shape[1])
        return (blocks @ signals).reshape(rows, length)

    snapshots = heard(responses)
    if noise:
        snapshots += complex_normal(generator, (rows, length), noise)
    if bypass and link is not None:
        phases = np.exp(2j * np.pi * generator.random((len(link.channel), count)))
        sizes = np.sqrt(bypass * np.mean(np.abs(responses) ** 2, axis=0))
        snapshots += heard(np.tile(sizes * phases, (len(link.configurations), 1)))
    return snapshots


@dataclass(frozen=True, eq=False)
class Trial:
    """One draw of a scene."""

    # A Wideband if the scene has frequencies, or a ChannelResponse if it has a clock too.
    snapshots: Complexes | Any
    link: RisLink | None
    noise_power: float
    # The strongest source's mean power in a row.
    signal_power: float = np.nan


@dataclass(frozen=True, eq=False)
class Scene:
    """Sources before an array, from which trials are drawn.

    Attributes
    ----------
    array : Array
    positions : (K, 3) array
    distance : (near, far)
        Where a search should look, with `azimuth` and `elevation`; or give a `box`.
    powers : (K,) or (K, K) array, optional
        As for `simulate`.
    num_snapshots : int
        With `pilots`, their length stands in its place.
    antennas : int, optional
        M. If given, each trial draws a Rician channel to a base station with so many antennas.
    num_configurations : int, optional
        L; ⌈N/M⌉ if left out.
    subarray : (columns, rows), optional
        For the decoupled search.
    model : str
        The shape of the waves.
    link : RisLink, or a function from a Generator to one, optional
        In place of the Rician channel of `antennas`. A function is called for each trial.
    pilots, direct_path_db : optional
        As for `simulate`.
    azimuth, elevation, box : optional
        As for `locate`.
    gain_error, position_error : float
        Model errors, drawn for each trial, that no estimator is told: the rms of each element's
        complex gain error, relative, and of its displacement along each axis, in metres.
    true_channel : (M, N) array, or a function from a Generator to one, optional
        The channel that the waves take, where the link's is what the estimators are told.
    frequencies, wave_speed, clock, excess_delays, num_packets : optional
        As for `simulate`. With a `clock`, `num_snapshots` has no effect.

    Examples
    --------
    >>> paper_scene(3).draw(snr_db=10, seed=0).snapshots.shape
    (64, 300)
    """

    array: Array
    positions: Floats
    distance: tuple[float, float] = None  # type: ignore[assignment]
    powers: Any = None
    num_snapshots: int = 300
    antennas: int | None = None
    num_configurations: int | None = None
    subarray: tuple[int, int] | None = None
    model: str = "exact"
    link: RisLink | Callable[[np.random.Generator], RisLink] | None = None
    pilots: Any = None
    direct_path_db: float | None = None
    azimuth: Any = None
    elevation: Any = None
    box: Any = None
    gain_error: float = 0.0
    position_error: float = 0.0
    true_channel: Any = None
    frequencies: Any = None
    wave_speed: float = SPEED_OF_LIGHT
    clock: str | None = None
    excess_delays: Any = None
    num_packets: int = 1

    def __post_init__(self) -> None:
        _checks.instance("array", self.array, Array)
        object.__setattr__(self, "positions", _checks.points("positions", self.positions))
        fixed = None if callable(self.link) else self.link
        array, powers = self.array, self.powers
        if self.clock is not None or self.excess_delays is not None or self.num_packets != 1:
            paths_of(self, fixed)
        if self.frequencies is not None:
            band = self.frequencies, self.wave_speed, self.pilots
            array, powers, fixed = bins_of(array, self.positions, powers, fixed, *band)[0]
        source_covariance(powers, len(self.positions))
        if self.distance is None and self.box is None:
            raise TypeError("distance is missing; expected distance=(near, far), or a box")
        if any(each is not None for each in (self.azimuth, self.elevation, self.box)):
            Region.asked(array, self.distance, self.azimuth, self.elevation, self.box)
        if self.link is not None and (self.antennas, self.num_configurations) != (None, None):
            raise ValueError(
                "link is given with antennas or num_configurations, which draw a link of their "
                "own; expected one or the other"
            )
        require_link_for(array, fixed)
        if self.true_channel is not None and self.link is None and self.antennas is None:
            raise ValueError("true_channel is given without a link; expected the one that is told")
        for name in "gain_error", "position_error":
            if getattr(self, name) != 0:
                _checks.positive(name, getattr(self, name))
        if self.pilots is not None:
            pilots = _checks.frozen(as_pilots(self.pilots))
            checked_pilots(pilots.reshape(len(pilots), -1), None, len(self.positions))
            vars(self).update(pilots=pilots, num_snapshots=pilots.shape[-1])

    def draw(self, snr_db: float, seed: Seed = None) -> Trial:
        """A new channel, new model errors, new symbols and new noise."""
        generator = np.random.default_rng(seed)
        link = self._drawn_link(generator)
        array = self._true_array(generator)
        settings: dict[str, Any] = {
            "powers": self.powers,
            "link": self._true_link(link, generator),
            "model": self.model,
            "pilots": self.pilots,
            "frequencies": self.frequencies,
            "wave_speed": self.wave_speed,
        }
        snapshots = simulate(
            array,
            self.positions,
            snr_db=snr_db,
            num_snapshots=None if self.clock else self.num_snapshots,
            clock=self.clock,
            excess_delays=self.excess_delays,
            num_packets=self.num_packets,
            seed=generator,
            direct_path_db=self.direct_path_db,
            **settings,
        )
        if self.clock is None:
            signal = noise_power_for(array, self.positions, snr_db=0, **settings)
        else:
            signal = float(
                paths_of(self, settings["link"], array).received_powers().max(initial=0) or 1
            )
        return Trial(snapshots, link, _noise_power(np.array([signal]), snr_db), signal)

    def _drawn_link(self, generator: np.random.Generator) -> RisLink | None:
        if callable(self.link):
            link = self.link(generator)
            _checks.instance("what the scene's link function returns", link, RisLink)
            return link
        if self.antennas is None:
            return self.link
        configurations = None
        if self.num_configurations is not None:
            configurations = dft_configurations(self.num_configurations, len(self.array))
        return RisLink(rician_channel(self.array, self.antennas, seed=generator), configurations)

    def _true_link(self, told: RisLink | None, generator: np.random.Generator) -> RisLink | None:
        if self.true_channel is None or told is None:
            return told
        given = self.true_channel(generator) if callable(self.true_channel) else self.true_channel
        channel = _checks.numbers("true_channel", given)
        if channel.shape != told.channel.shape:
            raise ValueError(
                f"true_channel has shape {channel.shape}; expected the link's, {told.channel.shape}"
            )
        return RisLink(channel, told.configurations, told.direct_path)

    def _true_array(self, generator: np.random.Generator) -> Array:
        told = self.array
        if not (self.gain_error or self.position_error):
            return told
        errors = complex_normal(generator, (1, len(told)), self.gain_error**2)[0]
        positions = generator.normal(told.positions, self.position_error)
        gains = told.gains * (1 + errors)
        return Array(positions, wavelength=told.wavelength, center=told.center, gains=gains)


def paths_of(scene: Scene, link: RisLink | None, array: Array | None = None) -> PathScene:
    timing = (
        scene.frequencies,
        scene.wave_speed,
        scene.clock,
        scene.excess_delays,
        scene.num_packets,
    )
    return PathScene.of(
        array or scene.array, scene.positions, scene.powers, link, scene.model, *timing
    )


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
