"""The decoupled search's second half: from the angle spectrum's peaks to places."""

from typing import Any

import numpy as np

from .compile import helper, inlined, serial
from .simd import item


@helper
def _insert(heights: Any, places: Any, height: float, place: int) -> None:
    """Put a peak that beats the last into a list of the highest, after its equals."""
    at = len(heights) - 1
    while at > 0 and heights[at - 1] < height:
        heights[at], places[at] = heights[at - 1], places[at - 1]
        at -= 1
    heights[at], places[at] = height, place


@inlined
def _is_beaten(values: Any, line: int, point: int, other: int) -> bool:
    """Whether line `other` is higher at this point or beside it. Of equals, the first wins."""
    value = values[line, point]
    for near in range(max(point - 1, 0), min(point + 2, values.shape[1])):
        is_first = other < line or (other == line and near < point)
        if values[other, near] > value or (is_first and values[other, near] == value):
            return True
    return False


@helper
def _nearest(angles: Any, x: float, y: float) -> int:
    """Which of the angles, given by their cosines and sines, is nearest to that of (x, y)."""
    scale, best, least = 1 / np.sqrt(x * x + y * y + 1e-300), 0, np.inf
    x, y = x * scale, y * scale
    for n in range(angles.shape[1]):
        gap = (item(angles, n) - x) ** 2 + (item(angles, angles.shape[1] + n) - y) ** 2
        if gap < least:
            best, least = n, gap
    return best


@serial
def unfolded_peaks(
    spectrum: Any, count: int, closed: bool, azimuth: Any, elevation: Any, shifts: Any
) -> Any:
    """The `count` highest maxima of the angle spectrum, and the grid points nearest their ghosts.

    `azimuth` and `elevation` hold cosines, then sines. A ghost lies at each of the (any, 2)
    `shifts` in the direction cosines (u, v). Returns distinct (azimuth, elevation) indices.
    """
    lines, points = spectrum.shape
    heights, places = np.zeros(count), np.zeros(count, np.intp)
    for line in range(lines):
        before = (line - 1) % lines if closed else max(line - 1, 0)
        after = (line + 1) % lines if closed else min(line + 1, lines - 1)
        # A vector pass first: most lines hold nothing that would make the list.
        least, above = heights[count - 1], 0
        for point in range(points):
            above += spectrum[line, point] > least
        for point in range(points if above else 0):
            value = spectrum[line, point]
            if value > heights[count - 1] and not (
                _is_beaten(spectrum, line, point, line)
                or _is_beaten(spectrum, line, point, before)
                or _is_beaten(spectrum, line, point, after)
            ):
                _insert(heights, places, value, line * points + point)
    out, size = np.zeros((count * len(shifts), 2), np.intp), 0
    is_taken = np.zeros(spectrum.shape, np.uint8)
    for peak in range(count):
        line, point = places[peak] // points, places[peak] % points
        for shift in range(len(shifts) if heights[peak] else 0):
            u = azimuth[1, line] * elevation[0, point] + shifts[shift, 0]
            v = elevation[1, point] + shifts[shift, 1]
            # The grid's rounding may push a ghost at end-fire a little out of sight.
            if u * u + v * v < 1.05:
                depth, a, e = np.sqrt(max(1 - u * u - v * v, 0.0)), line, point
                if shifts[shift, 0] != 0 or shifts[shift, 1] != 0:
                    a = _nearest(azimuth, np.copysign(depth, azimuth[0, line]), u)
                    e = _nearest(elevation, np.sqrt(depth * depth + u * u), v)
                if not is_taken[a, e]:
                    is_taken[a, e], out[size, 0], out[size, 1] = 1, a, e
                    size += 1
    return out[:size]


@serial
def lay_lines(
    azimuth: Any, elevation: Any, directions: Any, inverse_ranges: Any, rays: Any
) -> None:
    """Fill the start of (4, any) `rays` with each of the `inverse_ranges` along each direction."""
    point = 0
    for line in range(len(directions)):
        a, e = directions[line, 0], directions[line, 1]
        for inverse_range in inverse_ranges:
            rays[0, point] = azimuth[0, a] * elevation[0, e]
            rays[1, point] = azimuth[1, a] * elevation[0, e]
            rays[2, point], rays[3, point] = elevation[1, e], inverse_range
            point += 1


@inlined
def _are_neighbours(directions: Any, line: int, other: int) -> bool:
    across = abs(directions[other, 0] - directions[line, 0])
    return max(across, abs(directions[other, 1] - directions[line, 1])) == 1


@serial
def line_tops(shares: Any, directions: Any) -> Any:
    """Each direction's highest share, or 0 if a neighbouring one beats it at every distance."""
    lines, points = shares.shape
    tops = np.zeros(lines)
    for line in range(lines):
        for point in range(points):
            tops[line] = max(tops[line], shares[line, point])
        for other in range(lines):
            is_beaten = _are_neighbours(directions, line, other)
            for point in range(points if is_beaten else 0):
                is_beaten &= shares[other, point] > shares[line, point]
            if is_beaten:
                tops[line] = 0
    return tops


@serial
def line_maxima(shares: Any, directions: Any, count: int) -> Any:
    """Flat indices of the `count` highest maxima of `shares`, (directions, distances).

    A point that a neighbouring direction beats is no maximum.
    """
    lines, points = shares.shape
    heights, places, size = np.zeros(count), np.zeros(count, np.intp), 0
    for line in range(lines):
        for point in range(points):
            is_peak = shares[line, point] > heights[count - 1]
            is_peak = is_peak and not _is_beaten(shares, line, point, line)
            for other in range(lines if is_peak else 0):
                if _are_neighbours(directions, line, other):
                    is_peak &= not _is_beaten(shares, line, point, other)
            if is_peak:
                _insert(heights, places, shares[line, point], line * points + point)
                size += 1
    return places[:size]
