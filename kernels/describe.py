"""How much of a subspace a few responses explain, and the power of each."""

from typing import Any

import numpy as np

from .compile import serial

# Of the Gram matrix's diagonal. Two responses that are alike then share their power.
_LOADING = 1e-11


@serial
def describe(gram: Any, cross: Any, values: Any, noise: float, out: Any) -> float:
    """Fit responses B to eigenvectors U, given BᴴB and BᴴU, and return the share of U explained.

    `out`, (2, K), gets each response's power above `noise`, and its share in U.
    """
    count, rank = cross.shape
    system = np.empty((count, count + rank), np.complex128)
    for k in range(count):
        for j in range(count + rank):
            system[k, j] = gram[k, j] if j < count else cross[k, j - count]
        system[k, k] = gram[k, k].real * (1 + _LOADING) + 1e-300
    for pivot in range(count):
        for k in range(count):
            factor = system[k, pivot] * ((k != pivot) / system[pivot, pivot].real)
            for j in range(pivot, count + rank):
                system[k, j] -= factor * system[pivot, j]
    explained = 0.0
    for k in range(count):
        power = share = 0.0
        for j in range(rank):
            amplitude = system[k, count + j] * (1 / system[k, k].real)
            power += (amplitude.real**2 + amplitude.imag**2) * max(values[j] - noise, 0.0)
            share += cross[k, j].real ** 2 + cross[k, j].imag ** 2
            explained += (cross[k, j].conjugate() * amplitude).real
        out[0, k], out[1, k] = power, min(share / (gram[k, k].real + 1e-300), 1.0)
    return min(max(explained / max(rank, 1), 0.0), 1.0)
