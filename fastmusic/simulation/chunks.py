"""A few trials of a sweep: the unit that is sent to a worker, and that a checkpoint keeps."""

import copy
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from ..link import RisLink
from ..model.bound import covariances_from, position_information
from ..model.region import searched_directions
from ..progress import reporting
from ..search.wideband import with_any_wavelength
from ..sources import Sources, doubts_unspoken
from ..threads import num_threads, quiet_blas
from .conditions import Condition
from .estimators import Estimator
from .matching import matched_positions
from .scenes import Scene, Trial, paths_of

Records = NDArray[Any]


def record_type(num_sources: int, num_estimators: int) -> np.dtype[Any]:
    """What is kept of a trial. Checkpoints hold these bytes: a change needs a new version."""
    return np.dtype(
        [
            ("snr_db", "<f8"),
            ("bounds", "<f8", (num_sources,)),
            ("seconds", "<f8", (num_estimators,)),
            ("doubts", "<f8", (num_estimators,)),
            ("positions", "<f8", (num_estimators, num_sources, 3)),
        ]
    )


def _bounds(scene: Scene, trial: Trial) -> Floats:
    """Those of the model that the estimators are told, in the coordinates that are searched."""
    settings = scene.powers, trial.noise_power, scene.num_snapshots, trial.link, scene.model
    if scene.clock is not None:
        information = paths_of(scene, trial.link).information(trial.noise_power)
    else:
        information = position_information(
            scene.array,
            scene.positions,
            *settings,
            scene.pilots,
            scene.frequencies,
            scene.wave_speed,
        )
    free = searched_directions(
        with_any_wavelength(scene.array), scene.positions, scene.azimuth, scene.elevation, scene.box
    )
    count, size = free.shape[::2]
    blocks = information.reshape(count, 3, count, 3)
    information = np.einsum("kai,kalb,lbj->kilj", free, blocks, free).reshape(count * size, -1)
    return np.sqrt(np.trace(covariances_from(information, size), axis1=1, axis2=2))


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some trials at the value numbered `point`."""

    point: int
    trials: list[int]
    condition: Condition
    estimators: dict[str, Estimator]
    seed: np.random.SeedSequence

    @quiet_blas
    def run(self) -> Records:
        kind = record_type(len(self.condition.scene.positions), len(self.estimators))
        records = np.zeros(len(self.trials), kind)
        # Each estimator factorises a link that never changes once, and for itself.
        fixed = self.condition.scene.link
        links = [copy.copy(fixed) if isinstance(fixed, RisLink) else None for _ in self.estimators]
        # One thread wherever it runs, so that not even the rounding depends on the executor.
        with num_threads(1), doubts_unspoken(), reporting(None):
            for number, record in zip(self.trials, records, strict=True):
                self._fill(record, number, links)
        return records

    def _fill(self, record: Any, number: int, links: list[RisLink | None]) -> None:
        scene, key = self.condition.scene, (*self.seed.spawn_key, number)
        seed = np.random.SeedSequence(
            self.seed.entropy, spawn_key=key, pool_size=self.seed.pool_size
        )
        trial, record["snr_db"] = self.condition.draw(seed)
        record["bounds"] = _bounds(scene, trial)
        for index, (label, estimator) in enumerate(self.estimators.items()):
            # None may spoil the next one's snapshots, or spare it the factors of the link.
            link = links[index] or copy.copy(trial.link)
            own = replace(trial, snapshots=copy.copy(trial.snapshots), link=link)
            try:
                start = time.perf_counter()
                found = estimator(own, scene)
                record["seconds"][index] = time.perf_counter() - start
                record["positions"][index] = matched_positions(found, scene.positions)
            except Exception as error:
                error.add_note(
                    f"in estimator {label!r}, trial {number} at the value {self.condition.value:g}"
                )
                raise
            record["doubts"][index] = len(found.doubts) if isinstance(found, Sources) else 0
