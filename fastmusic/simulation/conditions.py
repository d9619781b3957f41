"""The scene and the noise at each value of a sweep."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks
from ..arrays import PlanarArray, placement_of
from ..channel_response import ChannelResponse
from ..model.band import has_spectra
from ..wideband import Wideband
from .channels import complex_normal
from .scenes import Scene, Trial, source_covariance
from .wideband import with_noise

AXES = ("snr_db", "power_db", "num_sources", "size")


@dataclass(frozen=True)
class Condition:
    """One value of a sweep. Either the SNR or the noise power is fixed."""

    value: float
    scene: Scene
    snr_db: float | None
    noise_power: float | None

    def draw(self, seed: np.random.SeedSequence) -> tuple[Trial, float]:
        """A trial and its SNR, which at a fixed noise power varies with the channel."""
        scene, generator = self.scene, np.random.default_rng(seed)
        if self.snr_db is not None:
            return scene.draw(self.snr_db, generator), self.snr_db
        assert self.noise_power is not None
        clean = scene.draw(np.inf, generator)
        data = clean.snapshots
        noisy = (
            with_noise(data, self.noise_power, generator)
            if isinstance(data, Wideband | ChannelResponse)
            else data + complex_normal(generator, data.shape, self.noise_power)
        )
        trial = replace(clean, snapshots=noisy, noise_power=self.noise_power)
        return trial, 10 * np.log10(clean.signal_power / self.noise_power)


def _with_power(scene: Scene, gain_db: float) -> Scene:
    powers = np.asarray(1.0 if scene.powers is None else scene.powers)
    return replace(scene, powers=powers * 10 ** (gain_db / 10))


def _with_sources(scene: Scene, count: int) -> Scene:
    held = len(scene.positions)
    if count > held:
        raise ValueError(f"values holds {count}; expected at most the scene's {held} sources")
    if has_spectra(scene.powers, scene.frequencies, held):
        spectra = np.asarray(scene.powers)[:, :count]
        return replace(scene, positions=scene.positions[:count], powers=spectra)
    powers = source_covariance(scene.powers, held)[:count, :count]
    is_diagonal = np.ndim(scene.powers) < 2
    return replace(
        scene,
        positions=scene.positions[:count],
        excess_delays=excess[:count] if np.ndim(excess := scene.excess_delays) else excess,
        powers=powers.diagonal().real if is_diagonal else powers,
        pilots=None if scene.pilots is None else scene.pilots[:count],
    )


def _with_size(scene: Scene, side: int) -> Scene:
    old = scene.array
    if not isinstance(old, PlanarArray) or (old.gains != 1).any():
        raise ValueError(
            f"the scene's array is {old!r}; a sweep over size expects a PlanarArray without gains"
        )
    if scene.link is not None or scene.true_channel is not None:
        raise ValueError(
            "the scene's link is for one size of array; a sweep over size expects antennas, or no "
            "link"
        )
    subarray = scene.subarray
    if subarray is not None:
        # As many sub-arrays as before, as in the paper.
        subarray = side - old.columns + subarray[0], side - old.rows + subarray[1]
    array = PlanarArray(
        side, side, wavelength=old.wavelength, spacing=old.spacing, **placement_of(old)
    )
    return replace(scene, array=array, subarray=subarray)


def _checked_values(over: str, values: Any) -> list[Any]:
    numbers = _checks.real_array("values", values)
    if numbers.ndim != 1 or numbers.size == 0:
        raise ValueError(f"values has shape {numbers.shape}; expected a list of one or more")
    if over.endswith("_db"):
        return numbers.tolist()
    return [_checks.count("each of values", value, 2 if over == "size" else 1) for value in values]


def conditions_of(
    scene: Scene, over: str, values: Any, snr_db: float | None, noise_power: float | None
) -> tuple[Condition, ...]:
    _checks.instance("scene", scene, Scene)
    if len(scene.positions) == 0:
        raise ValueError("scene holds no source; expected one or more")
    numbers = _checked_values(_checks.choice("over", over, AXES), values)
    levels = {"snr_db": snr_db, "noise_power": noise_power}
    given = " and ".join(name for name, level in levels.items() if level is not None) or "neither"
    allowed = {"snr_db": ["neither"], "power_db": ["noise_power"]}.get(over, list(levels))
    if given not in allowed:
        raise ValueError(
            f"of snr_db and noise_power, a sweep over {over} was given {given}; "
            f"expected {' or '.join(allowed)}"
        )
    if over == "snr_db":
        return tuple(Condition(value, scene, value, None) for value in numbers)
    if noise_power is not None:
        noise_power = _checks.positive("noise_power", noise_power)
    elif (level := _checks.real_array("snr_db", snr_db)).size == 1:  # type: ignore[arg-type]
        snr_db = level.item()
    else:
        raise ValueError(f"snr_db is {snr_db!r}; expected one number")
    vary: Any = {"power_db": _with_power, "num_sources": _with_sources, "size": _with_size}[over]
    return tuple(Condition(value, vary(scene, value), snr_db, noise_power) for value in numbers)
