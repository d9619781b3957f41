"""`calibrate`: the elements' complex gains, from recordings of point sources."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Complexes, Floats, Indices, Mask
from ..arrays import Array, require_wavelength
from ..io.recording import Recording
from ..model.geometry import rays_to
from ..model.manifold import ArrayManifold
from ..search.locator import locate
from ..sources import doubts_unspoken, warn_of
from ..subspace.eigen import leaks_of
from ..subspace.observation import checked_count, observe
from ..subspace.row_noise import analysed
from ..threads import quiet_blas
from ..thresholds import CLIFF, FALSE_ALARM, FEW, LEAST_MODEL_ERROR, LEAST_OF_ANY, SAME_BEAM
from ..wideband import Wideband
from .fit import Exposure, GainFit, fit_gains

__all__ = ["Calibration", "calibrate", "calibration_of"]

logger = logging.getLogger("fastmusic.calibration")

_MOST_ROUNDS = 8
# A channel 20 dB below the usual is dead. So is one lost in its errors, if surely 6 dB below.
_DEAD, _FAINT = 0.1, 0.5
# A gain this uncertain is not fixed, however large its correction.
_LOOSEST = 0.3
_MOST_NAMED = 16


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Fitted gains, and how far to trust them. Printed, it is a short report.

    Attributes
    ----------
    array : Array
        The recordings' array, with the fitted `gains`.
    std : (N,) array
        Each gain's standard error, as a share of the gains' rms size. NaN if it cannot be told.
    dead, flipped : integer arrays
        The elements that carry no signal, and those whose sign was the opposite of the others'.
    places_known : bool
        If not, `std` leaves out a ramp and a curvature of phase, which only move the sources.
    doubts, notes : tuples of str
        The name of each warning, and its sentence.
    """

    array: Array
    std: Floats
    dead: Indices
    flipped: Indices
    places_known: bool
    doubts: tuple[str, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        live = self.array.gains != 0
        lines = [
            f"{np.count_nonzero(live)} gains, with standard errors of "
            f"{np.median(self.std[live]):.2%} (median) and {self.std[live].max():.2%} (worst)",
            f"dead: {_listed(self.dead)}",
            f"flipped: {_listed(self.flipped)}",
        ]
        if not self.places_known:
            lines.append(
                "the places were not known, so a shift common to all sources is not corrected"
            )
        return "\n".join(lines + ["doubts: " + ", ".join(self.doubts)] * bool(self.doubts))


def calibrate(
    recordings: Recording | Sequence[Recording],
    *,
    positions: Any = None,
    distance: tuple[float, float] | None = None,
    num_sources: int | None = None,
    model: str = "exact",
) -> Array:
    """The recordings' array, with its elements' complex gains fitted to them.

    The gains replace the array's own, and keep their rms size and common phase. A dead channel gets
    zero. `fastmusic.calibration.calibration_of` also gives their standard errors.

    Parameters
    ----------
    recordings : Recording, or a sequence of them
        Of one array at one wavelength; each directly, or through a link of its own.
    positions : sequence of (K, 3) arrays, optional
        The known places of all the sources in each recording, in metres.
    distance : (near, far), optional
        In place of `positions`: where to seek the sources. A shift common to all of them cannot
        be told from a ramp of phase, so they stay where the given array puts them on average.
    num_sources : int, optional
        In each recording, with `distance`. Estimated if left out.
    model : {"exact", "fresnel", "paraxial", "free_space"}

    Warns
    -----
    DoubtWarning
        If the recordings do not fix the gains or do not fit, and for dead and flipped channels.

    Examples
    --------
    >>> import fastmusic as fm
    >>> true = fm.PlanarArray(2, 2, wavelength=1, gains=np.exp([0.2j, -0.2j, 0.4j, -0.4j]))
    >>> data = fm.simulate(true, [5, 1, 0], snr_db=40, num_snapshots=100, seed=0)
    >>> recording = Recording(data, fm.PlanarArray(2, 2, wavelength=1))
    >>> np.angle(calibrate([recording], positions=[[5, 1, 0]]).gains).round(2).tolist()
    [0.2, -0.2, 0.4, -0.4]
    """
    return calibration_of(
        recordings, positions=positions, distance=distance, num_sources=num_sources, model=model
    ).array


@quiet_blas
def calibration_of(
    recordings: Recording | Sequence[Recording],
    *,
    positions: Any = None,
    distance: tuple[float, float] | None = None,
    num_sources: int | None = None,
    model: str = "exact",
) -> Calibration:
    """`calibrate`, with its report."""
    recordings = _checked(recordings)
    array, live = recordings[0].array, recordings[0].array.gains != 0
    if (positions is None) == (distance is None):
        raise TypeError(
            f"positions and distance are both {'missing' if distance is None else 'given'}; "
            "expected the sources' known positions, or distance=(near, far) to seek them in"
        )
    _checks.require_memory(
        f"the gains of {len(array)} elements", 160.0 * len(array) ** 2, "calibrate it in parts"
    )
    size = np.sqrt(np.mean(np.abs(array.gains[live]) ** 2))
    nominal, doubts = array.gains[live] / size, dict[str, str]()

    def fitted_to(places: list[Floats]) -> GainFit:
        doubts.clear()
        pairs = zip(recordings, places, strict=True)
        exposures = [_exposure(each, rays, model, doubts) for each, rays in pairs if len(rays)]
        if not exposures:
            raise ValueError(
                "the recordings show no source to calibrate on; expected one within distance, "
                "or its known positions"
            )
        return _judged(exposures, nominal, doubts)

    def calibrated(gains: Complexes) -> Array:
        everywhere = np.zeros(len(array), complex)
        everywhere[live] = size * gains
        return _with_gains(array, everywhere)

    if distance is None:
        places = [rays_to(array, each) for each in _known(positions, len(recordings), num_sources)]
        fit = fitted_to(places)
    else:
        gains = nominal
        for _ in range(_MOST_ROUNDS):
            current = calibrated(gains)
            places = [_sought(each, current, distance, num_sources, model) for each in recordings]
            before, fit = gains, fitted_to(places)
            gains = fit.gains
            if np.linalg.norm(gains - before) < 0.3 * np.linalg.norm(np.nan_to_num(fit.std)):
                break
        _doubt_places(array, places, fit.gains / nominal, model, doubts)

    is_dead = _are_dead(fit)
    changes, is_flipped = _aligned(np.where(is_dead, 0, fit.gains / nominal), fit.std)
    gains = changes * nominal
    gains /= np.sqrt(np.mean(np.abs(gains[~is_dead]) ** 2))
    std = np.zeros(len(array))
    std[live] = np.where(is_dead, 0, fit.std)
    dead, flipped = np.flatnonzero(live)[is_dead], np.flatnonzero(live)[is_flipped]
    # Where errors make up half of the correction's power, the array was as good without it.
    most = np.clip(np.sqrt(np.mean(np.abs(gains - nominal) ** 2) / 2), LEAST_MODEL_ERROR, _LOOSEST)
    if (loose := np.flatnonzero(std > most)).size:
        doubts.setdefault(
            "unfixed_gains",
            f"the gains of {len(loose)} of {len(array)} elements are uncertain by more than "
            f"{most:.0%}; record more places, snapshots or configurations",
        )
    if len(dead):
        doubts["dead_channels"] = f"no signal comes from element(s) {_listed(dead)}; the gain is 0"
    if len(flipped):
        doubts["flipped_channels"] = (
            f"the sign of element(s) {_listed(flipped)} is flipped; the gains correct it"
        )
    is_known, notes = distance is None, tuple(doubts.values())
    result = Calibration(calibrated(gains), std, dead, flipped, is_known, tuple(doubts), notes)
    logger.info("%s", result)
    for name, note in doubts.items():
        warn_of(name, note)
    return result


def _checked(recordings: Recording | Sequence[Recording]) -> list[Recording]:
    _checks.instance("recordings", recordings, Recording, Sequence)
    listed = [recordings] if isinstance(recordings, Recording) else list(recordings)
    if not listed:
        raise ValueError("recordings is empty; expected one Recording or more")
    for index, each in enumerate(listed):
        _checks.instance(f"recordings[{index}]", each, Recording)
        if isinstance(each.data, Wideband):
            raise TypeError(
                f"recordings[{index}] is wideband, and gains differ with frequency; expected the "
                "snapshots of one bin"
            )
        array, first = each.array, listed[0].array
        if not (
            len(array) == len(first)
            and np.isclose(require_wavelength(array), first.wavelength, rtol=1e-6, atol=0)
            and np.allclose(array.positions, first.positions, rtol=0, atol=1e-4 * first.wavelength)
        ):
            raise ValueError(
                f"recordings[{index}] has other elements or another wavelength than recordings[0]; "
                "expected one array at one wavelength"
            )
    # One centre and one set of dead elements serve for all.
    return [Recording(each.data, listed[0].array, each.link) for each in listed]


def _known(positions: Any, count: int, num_sources: int | None) -> list[Floats]:
    given: list[ArrayLike] = list(positions) if np.iterable(positions) else [positions]
    if count == 1 and len(given) != 1:
        given = [positions]
    if len(given) != count:
        raise ValueError(
            f"positions has {len(given)} entries; expected {count}: the (K, 3) places of the "
            "sources in each recording"
        )
    places: list[Floats] = [
        _checks.points(f"positions[{index}]", each) for index, each in enumerate(given)
    ]
    for index, each in enumerate(places):
        if num_sources not in (None, len(each)):
            raise ValueError(
                f"positions[{index}] holds {len(each)} places, but num_sources is {num_sources}"
            )
    return places


def _with_gains(array: Array, gains: Complexes) -> Array:
    """By way of its pickled state, which keeps its class and its placement."""
    copy = object.__new__(type(array))
    copy.__setstate__(array.__getstate__() | {"gains": gains})
    return copy


def _sought(
    recording: Recording, array: Array, distance: Any, num_sources: int | None, model: str
) -> Floats:
    settings: dict[str, Any] = {"num_sources": num_sources, "link": recording.link, "model": model}
    with doubts_unspoken():
        found = locate(recording.data, array, distance=distance, **settings)
    return np.column_stack([found.directions, array.wavelength / found.distance])


def _bare(array: Array, model: str, link: Any = None) -> ArrayManifold:
    return replace(ArrayManifold.of(array, model, link), gains=np.ones(len(array), complex))


def _exposure(recording: Recording, rays: Floats, model: str, doubts: dict[str, str]) -> Exposure:
    array, count = recording.array, len(rays)
    observation = observe(recording.data, array, recording.link, None)
    link, live = observation.link, array.gains != 0
    checked_count(count, observation.num_live, int(live.sum()))
    observation, eigen = analysed(observation, count)
    rank = min(count, len(eigen.values), max(eigen.rank, 1) if eigen.snapshots >= FEW else count)
    variances = leaks_of(eigen, rank) / (eigen.rows - rank)
    shows_noise = eigen.rank >= rank or eigen.snapshots >= FEW
    if not shows_noise:
        # So few snapshots do not show the noise. The residual will, as model error.
        variances[:] = 0
    elif eigen.rank == 0:
        doubts["unexplained"] = "a recording shows no source above its noise"
    elif eigen.rank > count and CLIFF * eigen.values[count] > eigen.values[rank - 1]:
        doubts["unexplained"] = "a recording holds more sources than the places that were used"
    whitener = None if observation.whitener is None else observation.whitener.forward
    if link is None:
        # A silent row stays in the fit, which then finds its gain to be zero.
        weights = np.ones(len(array)) if whitener is None else np.where(whitener == 0, 1, whitener)
        mixing, basis = weights[live].astype(complex), eigen.vectors[live, :rank]
    else:
        mixing = _bare(array, model, link).whitened(whitener).link_matrix()[:, live]
        basis = eigen.vectors[:, :rank]
    steering = _bare(array, model).responses(rays)[live]
    rows = len(basis) if link is None else eigen.rows
    shares = np.ones(rank) if shows_noise else 1 / (eigen.values[:rank] * observation.scale)
    return Exposure(mixing, steering, basis, variances, rows, shows_noise, shares)


def _judged(exposures: list[Exposure], nominal: Complexes, doubts: dict[str, str]) -> GainFit:
    fit = fit_gains(exposures, nominal)
    if fit.misfit > LEAST_OF_ANY:
        doubts["unexplained"] = (
            f"the best gains leave {fit.misfit:.0%} of a source's signal unexplained; check the "
            "places, the order of the channels, the wavelength and the sign of phase"
        )
    if fit.freedom < 1 and not all(each.shows_noise for each in exposures):
        doubts["unfixed_gains"] = "the data is too little to tell the gains from its noise"
        return fit._replace(std=np.full(len(nominal), np.nan))
    return fit


def _doubt_places(
    array: Array, places: list[Floats], changes: Complexes, model: str, doubts: dict[str, str]
) -> None:
    """With unknown places, the gains rest on sources that differ, and on a rough calibration."""
    waves = _bare(array, model).responses(np.vstack(places))
    waves /= np.linalg.norm(waves, axis=0)
    # Phases drawn at random agree this well with one of the array's 4·N or so beams.
    by_chance = np.sqrt(np.log(4 * len(changes) / FALSE_ALARM) / len(changes))
    if (np.abs(waves.conj().T @ waves) ** 2).min() > SAME_BEAM:
        doubts["unfixed_gains"] = (
            "the recordings hold one unknown place, and any other would fit as well with other "
            "gains; give its position, or record more places"
        )
    elif abs(np.exp(1j * np.angle(changes)).mean()) < np.clip(by_chance, 0.5, 0.9):
        doubts["unfixed_gains"] = (
            "the phases were too far off to show where the sources are, so all directions may be "
            "shifted; give the positions"
        )


def _are_dead(fit: GainFit) -> Mask:
    sizes, errors = np.abs(fit.gains), 3 * np.nan_to_num(fit.std)
    # The upper quartile stands for a live channel even if half are dead.
    usual = np.quantile(sizes, 0.75)
    return (sizes < np.maximum(_DEAD * usual, errors)) & (sizes + errors < _FAINT * usual)


def _aligned(changes: Complexes, std: Floats) -> tuple[Complexes, Mask]:
    """Without the channels' common phase, in which a flipped one has no say; and which those are.

    Among phases that are all over the circle, none is called flipped.
    """
    turns = np.exp(1j * np.angle(changes)) * (changes != 0)
    common = np.exp(0.5j * np.angle((turns**2).sum()))
    common *= 1 if (turns / common).real.sum() >= 0 else -1
    cosines = (turns / common).real
    is_orderly = np.mean(np.abs(cosines[changes != 0]) > np.sqrt(0.5)) > 0.75
    is_sure = np.abs(changes) > 3 * np.nan_to_num(std)
    return changes / common, (cosines < -np.sqrt(0.5)) & is_orderly & is_sure


def _listed(indices: Indices) -> str:
    more = f" and {len(indices) - _MOST_NAMED} more" if len(indices) > _MOST_NAMED else ""
    named = ", ".join(map(str, indices[:_MOST_NAMED]))
    return f"{named}{more} (counting from 0)" if len(indices) else "none"
