"""The coarse lattice that is scanned for starting points, and its peaks."""

from typing import Any, NamedTuple

import numpy as np

from .compile import helper, serial
from .spectrum import Layout


class Lattice(NamedTuple):
    """Rays about half a beamwidth apart, and the part of the array that they are laid for."""

    layout: Layout
    # (4, padded P) float32, with `depth` values of κ in a row for each direction.
    rays: Any
    depth: int
    # (images, directions, 3): each direction, and its mirror images.
    directions: Any
    # (3,): the phase, in radians rms, by which a unit change of direction turns the response.
    sharpness: Any
    # The same for the fringes of a few outer elements, which may be sharper; and for a unit of κ.
    fringes: Any
    curving: float
    # The elements from the centre outwards, and how many of them each growing aperture takes.
    inside_out: Any
    apertures: Any


# Radians rms. Within this a main lobe has fallen below the side lobes of a filled array.
MAIN_LOBE = 1.6


@serial
def beams_apart(sharpness: Any, ray: Any, rays: Any) -> float:
    """The least turn of the response, in radians rms, between one direction and the others."""
    least = np.inf
    for k in range(len(rays)):
        turn = 0.0
        for axis in range(3):
            turn += ((ray[0, axis] - rays[k, axis]) * sharpness[axis]) ** 2
        least = min(least, turn)
    return np.sqrt(least)


@helper
def strongest(lattice: Lattice, scores: Any, count: int) -> tuple[Any, Any]:
    """The rays and heights of the best `count` directions that are a main lobe apart.

    `scores` is (images, 1, padded P). A height is −1 where the lattice has run out.
    """
    rays = np.zeros((count, 4))
    return rays, _strongest_into(lattice, scores, rays)


@serial
def _strongest_into(lattice: Lattice, scores: Any, rays: Any) -> Any:
    images, size = lattice.directions.shape[0], lattice.directions.shape[1]
    best, where = np.zeros((images, size)), np.zeros((images, size), np.intp)
    for image in range(images):
        for n in range(size):
            where[image, n] = n * lattice.depth
            for point in range(n * lattice.depth, (n + 1) * lattice.depth):
                if scores[image, 0, point] > best[image, n]:
                    best[image, n], where[image, n] = scores[image, 0, point], point
    heights = np.zeros(len(rays))
    for k in range(len(rays)):
        heights[k] = -1
        for image in range(images):
            for n in range(size):
                if best[image, n] <= heights[k]:
                    continue
                for earlier in range(k):
                    gap = 0.0
                    for axis in range(3):
                        turn = lattice.directions[image, n, axis] - rays[earlier, axis]
                        gap += (turn * lattice.fringes[axis]) ** 2
                    if gap < MAIN_LOBE**2:
                        best[image, n] = -1
                if best[image, n] > heights[k]:
                    heights[k], rays[k, 3] = best[image, n], lattice.rays[3, where[image, n]]
                    for axis in range(3):
                        rays[k, axis] = lattice.directions[image, n, axis]
    return heights


@serial
def gather_core(
    lattice: Lattice, elements: Any, gains: Any, columns: Any, core_elements: Any, core_gains: Any
) -> Any:
    """The rows of `columns` for the innermost len(`core_gains`) elements, which it fills in."""
    out = np.zeros((len(core_gains), columns.shape[1]), np.complex128)
    for n in range(len(core_gains)):
        source = lattice.inside_out[n]
        core_gains[n] = gains[source]
        for axis in range(3):
            core_elements[axis, n] = elements[axis, source]
        for j in range(columns.shape[1]):
            out[n, j] = columns[source, j]
    return out


@serial
def power_of(parts: Any, start: int, stop: int) -> Any:
    """(images, 1, P): the summed power of some columns, from their real and imaginary `parts`."""
    out = np.zeros((len(parts), 1, parts.shape[2]), np.float32)
    for image in range(len(parts)):
        for part in range(2 * start, 2 * stop):
            for point in range(parts.shape[2]):
                out[image, 0, point] += parts[image, part, point] * parts[image, part, point]
    return out


@serial
def add_ratios(total: Any, found: Any, norms: Any, taken: Any, least_share: float) -> None:
    """total += found / (norms − taken), where at least `least_share` of a usual norm is left."""
    mean = 0.0
    for image in range(len(total)):
        for point in range(total.shape[2]):
            mean += norms[image, 0, point]
    mean /= total.size
    for image in range(len(total)):
        for point in range(total.shape[2]):
            norm = norms[image, 0, point]
            left = max(norm - taken[image, 0, point], least_share * min(norm, mean))
            total[image, 0, point] += found[image, 0, point] / (left + 1e-12 * mean)
