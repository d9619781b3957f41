"""Whitening of model error behind a link.

The elements' errors pass through the link as a source does, so their covariance is G·Gᴴ, and a
line of sight gathers them into a few directions. There they pull on the estimates. The signal block
is therefore fitted again in rows mixed by W, with W·(I + ρ·G·Gᴴ)·Wᴴ = I.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Complexes
from ..kernels.algebra import energy
from ..model.manifold import ArrayManifold
from ..thresholds import MODEL_ERROR_OVER_NOISE
from .views import Sensor, View

# Rows² × elements. A larger link keeps its plain rows, whose tests allow for the gathering too.
_AFFORDABLE = 4e9


@dataclass(frozen=True, eq=False)
class ErrorWhitening:
    whitener: Complexes
    # How many independent numbers the whitened model error amounts to.
    rows: float
    # The share of the noise's power that passes.
    noise_passed: float

    @classmethod
    def of(cls, manifold: ArrayManifold) -> "ErrorWhitening | None":
        from scipy.linalg import lapack

        rows = len(manifold.mixing.weights)
        if rows**2 * len(manifold.gains) > _AFFORDABLE:
            return None
        matrix = manifold.link_matrix() * manifold.gains
        colour = matrix @ matrix.conj().T
        colour *= MODEL_ERROR_OVER_NOISE * rows / colour.trace().real
        root = np.linalg.cholesky(np.eye(rows) + colour)
        whitener = np.ascontiguousarray(lapack.ztrtri(root, lower=1)[0])
        # The whitened model error has the covariance I − W·Wᴴ.
        passed = energy(whitener)
        squares = rows - 2 * passed + energy(whitener @ whitener.conj().T)
        return cls(whitener, (rows - passed) ** 2 / squares, passed / rows)

    def views(self, view: View, sensor: Sensor) -> list[View]:
        """The signal block in the whitened rows of `sensor`, and the remainder in its own."""
        rows = min(self.rows, view.rows)
        if rows < 3 * len(view.leaks):
            return [view]
        basis, triangle = np.linalg.qr(self.whitener @ view.basis)
        leaks = self.noise_passed * view.leaks @ np.abs(np.linalg.inv(triangle)) ** 2
        basis = np.ascontiguousarray(basis)
        signal = View(sensor, view.eigen, basis, np.minimum(leaks, 0.95), 0.0, basis, rows)
        return [signal, view._replace(basis=basis[:, :0].copy(), leaks=leaks[:0])]
