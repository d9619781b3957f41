"""Wideband data from plain NumPy, which shares nothing with the library."""

import numpy as np

import fastmusic as fm

SOUND = 343.0
_rng = np.random.default_rng(5)
MICROPHONES = fm.Array(np.c_[np.zeros(16), _rng.uniform(-0.3, 0.3, (16, 2))], facing=(1, 0, 0))
PLACES = np.array([[1.2, 0.3, 0.2], [0.9, -0.4, -0.1]])
FREQUENCIES = np.linspace(1000, 4000, 12)
REACH = 0.5, 4


def responses(array, places, frequencies, speed=SOUND):
    """(F, N, K)."""
    places = np.atleast_2d(places)
    ranges = np.linalg.norm(array.positions[:, None] - places, axis=2)
    leads = np.linalg.norm(places - array.center, axis=1) - ranges
    return np.exp(2j * np.pi / speed * np.multiply.outer(frequencies, leads))


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def bins(
    array=MICROPHONES,
    places=PLACES,
    frequencies=FREQUENCIES,
    powers=1.0,
    noise=0.1,
    length=40,
    seed=0,
    matrix=None,
):
    """`powers` broadcasts to (F, K), and `noise` to (F,)."""
    rng, columns = np.random.default_rng(seed), responses(array, places, frequencies)
    columns = columns if matrix is None else matrix @ columns
    count, rows, sources = columns.shape
    signals = np.sqrt(np.broadcast_to(powers, (count, sources)))[..., None]
    signals = signals * normal(rng, count, sources, length)
    errors = np.sqrt(np.broadcast_to(noise, count))[:, None, None] * normal(
        rng, count, rows, length
    )
    return fm.Wideband(columns @ signals + errors, frequencies, wave_speed=SOUND)


def sound(array=MICROPHONES, places=PLACES, signals=None, noise=0.1, length=8000, seed=0):
    """(N, samples) at 16 kHz: each signal, delayed exactly, and white noise."""
    rng = np.random.default_rng(seed)
    if signals is None:
        signals = rng.standard_normal((len(np.atleast_2d(places)), length))
    length = signals.shape[1]
    columns = responses(array, places, np.fft.rfftfreq(length, 1 / 16000))
    clean = np.fft.irfft(np.einsum("fnk,kf->nf", columns, np.fft.rfft(signals)), length)
    return clean + np.sqrt(noise) * rng.standard_normal(clean.shape)


def errors(found, places=PLACES):
    """From each true place to the nearest that was found."""
    return np.linalg.norm(found.positions[:, None] - np.atleast_2d(places), axis=2).min(axis=0)
