"""Grid points as `Sources`: described, but not moved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Complexes, Floats
from ..arrays import Array
from ..estimation.report import fields_of, hide_unseen_angle, with_notes
from ..grids import Grid
from ..kernels.subspace import floor_power, noise_edge
from ..model.manifold import ArrayManifold
from ..model.region import Region
from ..sources import Sources
from ..subspace.observation import Observation, row_energies

# Of the signal subspace: below this, a peak is a side lobe or lies on too coarse a grid.
_LEAST_FIT = 0.25


@dataclass(frozen=True, eq=False)
class Unrefined:
    """Describes rays by an observation's leading eigenvectors and eigenvalues."""

    observation: Observation
    array: Array
    model: str
    basis: Complexes
    values: Floats

    def responses(self, rays: Floats) -> Complexes:
        """(rows, K), whitened as the data is."""
        link, whitener = self.observation.link, self.observation.whitener
        manifold = ArrayManifold.of(self.array, self.model, link)
        return manifold.whitened(None if whitener is None else whitener.forward).responses(rays)

    @property
    def _snapshots(self) -> float:
        return float(self.observation.num_snapshots or 1e12)

    @property
    def _noise(self) -> float:
        rest, rows = self.observation.energy - self.values.sum(), self.observation.num_live
        return max(float(floor_power(rest, rows, self._snapshots, len(self.values))), 0.0)

    @property
    def num_above_noise(self) -> int:
        edge = noise_edge(self.observation.num_live, self._snapshots)
        return int(np.count_nonzero(self.values > edge * self._noise))

    def fields(self, rays: Floats) -> dict[str, Any]:
        """The fields of `Sources` for these rays, strongest first, with no error bars."""
        adjoint, noise, scale = self.responses(rays).conj().T, self._noise, self.observation.scale
        gram, cross = adjoint @ adjoint.conj().T, adjoint @ self.basis
        amplitudes = np.linalg.lstsq(gram, cross)[0]
        power = np.abs(amplitudes) ** 2 @ np.maximum(self.values - noise, 0) * scale
        fit = row_energies(cross) / gram.diagonal().real
        order = np.argsort(-power, kind="stable")
        explained = np.vdot(cross, amplitudes).real / max(len(self.values), 1)
        return fields_of(self.array, rays[order], np.full((len(rays), 4, 4), np.nan)) | {
            "power": power[order],
            "fit": np.minimum(fit[order], 1),
            "explained": min(max(float(explained), 0.0), 1.0),
            "noise_power": noise * scale,
        }

    def sources(
        self,
        rays: Floats,
        grid: Grid,
        num_sources: int | None,
        doubts: tuple[str, ...] = (),
        is_weak: bool | None = None,
    ) -> Sources:
        """With their doubts. Unless `is_weak` says, each ray must lie in the signal subspace."""
        array, fields, names = self.array, self.fields(rays), [*self.observation.doubts, *doubts]
        if len(rays) < (num_sources or 0):
            names.append("fewer_sources")
        if is_weak is None:
            is_weak = len(rays) > self.num_above_noise or (fields["fit"] < _LEAST_FIT).any()
        if is_weak:
            names.append("weak_source")
        region = Region.spanned(array, grid)
        if array._dimensions == 2:
            images = rays.copy()
            images[:, :3] -= 2 * np.outer(rays[:, :3] @ array.facing, array.facing)
            is_apart = np.abs(rays[:, :3] @ array.facing) > 0.05
            if ((region.excess(images) <= 1e-9).all(axis=1) & is_apart).any():
                names.append("ambiguous")
        if array._dimensions == 1 and not region.fixes_an_angle:
            hide_unseen_angle(array, fields)
            names.append("unseen_angle")
        return Sources(**fields, **with_notes(names))
