"""Channels from first principles: each element's own distance, and no code of the library."""

import numpy as np

import fastmusic as fm

C = 299_792_458.0
FREQUENCIES = 3.5e9 + 3e6 * (np.arange(32) - 16)
PANEL = fm.PlanarArray(8, 8, spacing=0.042)
DIRECT = [1.5, 0.4, -0.2]
PLACES = np.array([DIRECT, [1.2, -1.0, 0.8], [2.0, 1.5, 0.5]])
LENGTHS = np.array([np.linalg.norm(DIRECT), 6.0, 11.0])
GAINS = np.array([1.0, 0.5j, -0.3])


def channel(
    places=PLACES, lengths=LENGTHS, gains=GAINS, array=PANEL, frequencies=FREQUENCIES, speed=C
):
    """(F, N). A path's length is its way to the array's centre."""
    places = np.atleast_2d(places)
    ways = np.linalg.norm(places - array.positions[:, None], axis=2)
    ways = ways + np.asarray(lengths) - np.linalg.norm(places - array.center, axis=1)
    return np.exp(-2j * np.pi * frequencies[:, None, None] * ways / speed) @ np.atleast_1d(gains)


def line_of_sight(place=DIRECT, array=PANEL, **keywords):
    return channel(place, np.linalg.norm(place - array.center), 1.0, array, **keywords)


def noisy(values, power, seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, *values.shape))
    return values + np.sqrt(power / 2) * (parts[0] + 1j * parts[1])


def in_packets(values, delays, factors, frequencies=FREQUENCIES):
    return (
        values[..., None] * (factors * np.exp(-2j * np.pi * np.outer(frequencies, delays)))[:, None]
    )


def find(values, array=PANEL, frequencies=FREQUENCIES, clock="unknown", speed=C, **keywords):
    data = fm.ChannelResponse(values, frequencies, clock=clock, wave_speed=speed)
    if "box" not in keywords:
        keywords.setdefault("distance", (0.5, 6))
    return fm.locate(data, array, **keywords)


def strays(found, place=DIRECT):
    """The first path's error, in standard deviations of its own covariance."""
    error = found.positions[0] - place
    return np.sqrt(error @ np.linalg.solve(found.covariance[0], error))
