"""The paper's numbers, those that it leaves out and we chose, and the sweeps that use them."""

import functools
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import fastmusic as fm
from fastmusic.model.coordinates import angles_of
from fastmusic.simulation import Trial

TRANSMIT_DBM = 10
NOISE_DBM = -154
# Our choice: from the surface to the base station.
LOSS_DB = 90
# In milliwatts, for the library's channels of unit power.
NOISE_POWER = 10 ** ((NOISE_DBM + LOSS_DB) / 10)
# Of figure 4, where factorising a channel takes longer than all the searches.
CHANNELS = 20
WAVES = {"exact": "Spherical waves", "paraxial": "The paper's paraxial waves"}


@functools.cache
def grid_for(distance: tuple[float, float], is_level: bool = False) -> fm.SphericalGrid:
    """Our choice. No user lies on a point of it, which would flatter the published searches."""
    angles = np.radians(np.linspace(-89, 89, 100))
    return fm.SphericalGrid(
        angles, 0.0 if is_level else angles, np.linspace(*distance, 100) * 1.005
    )


@functools.lru_cache(CHANNELS)
def _link(side: int, antennas: int, number: int) -> fm.RisLink:
    array = fm.PlanarArray(side, side, wavelength=0.3)
    return fm.RisLink(fm.rician_channel(array, antennas, seed=number))


class FewChannels(fm.Scene):
    """Each trial takes one of `CHANNELS` channels, so that none is factorised twice."""

    def draw(self, snr_db: float, seed: Any = None) -> Trial:
        generator = np.random.default_rng(seed)
        link = _link(self.array.columns, self.antennas, int(generator.integers(CHANNELS)))
        known = {"snr_db": snr_db, "powers": self.powers, "link": link, "model": self.model}
        snapshots = fm.simulate(
            self.array, self.positions, num_snapshots=self.num_snapshots, seed=generator, **known
        )
        return Trial(snapshots, link, fm.noise_power_for(self.array, self.positions, **known))


def transmitting(scene: fm.Scene) -> fm.Scene:
    """The scene at the paper's usual transmit power."""
    powers = fm.free_space_powers(scene.array, scene.positions, 10 ** (TRANSMIT_DBM / 10))
    return replace(scene, powers=powers)


def one_trial(scene: fm.Scene) -> Trial:
    """A trial at the paper's noise power. The seed draws the same channel at any SNR."""
    settings = {"powers": scene.powers, "link": scene.draw(np.inf, 0).link, "model": scene.model}
    signal = fm.noise_power_for(scene.array, scene.positions, snr_db=0, **settings)
    return scene.draw(10 * np.log10(signal / NOISE_POWER), 0)


def spherical(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Azimuth, elevation and distance."""
    return *angles_of(positions), np.linalg.norm(positions, axis=-1)


def bound_variances(scene: fm.Scene, draws: int) -> np.ndarray:
    """(2, K): the bound on azimuth and on distance, averaged over the first channels of a sweep."""
    azimuth, elevation, distance = spherical(scene.positions)
    across = fm.spherical_to_cartesian(azimuth + np.pi / 2, 0, 1 / (distance * np.cos(elevation)))
    slopes = np.array([across, scene.positions / distance[:, None]])
    bounds = [
        fm.crb(
            scene.array,
            scene.positions,
            powers=scene.powers,
            noise_power=NOISE_POWER,
            num_snapshots=scene.num_snapshots,
            link=scene.draw(np.inf, seed).link,
            model=scene.model,
        )
        for seed in np.random.SeedSequence(0).spawn(min(draws, 50))
    ]
    return np.einsum("aki,kij,akj->ak", slopes, np.mean(bounds, axis=0), slopes)


@dataclass(frozen=True)
class Effort:
    trials: int
    executor: Executor | None
    checkpoints: Path

    def sweep(self, name: str, *arguments: Any, **settings: Any) -> fm.SweepResult:
        result = fm.sweep(
            *arguments,
            trials=self.trials,
            chunk_size=min(max(self.trials // 5, 1), 50),
            executor=self.executor,
            checkpoint=self.checkpoints / name,
            **settings,
        )
        print(f"{name}, {self.trials} trials", flush=True)
        print(f"{result.over:>11} {'SNR (dB)':>9} {'NMSE':>9} {'bound':>9} {'found':>6}")
        for row in result:
            print(
                f"{row.value:11g} {row.snr_db:9.1f} {row.nmse:9.2e} {row.nmse_bound:9.2e} "
                f"{row.found:6.0%}  {row.estimator}"
            )
        return result
