"""Real narrowband cases: `python -m bench.office`. `locate` beside plain MUSIC and Bartlett.

White noise is played through impulse responses measured in an office. Each STFT bin on each
sub-array of its 32 microphones is one case. The textbook estimators take the highest peaks of a
fine grid and climb them, in NumPy.
"""

import argparse
import itertools
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal
from scipy.optimize import linear_sum_assignment

import fastmusic as fm
from bench.judging import print_table
from bench.recordings import DATA

RESPONSES = DATA / "office_responses.npz"
SOUND_SPEED, WINDOW, SECONDS = 343.0, 256, 4
REGION = {"distance": (0.2, 3.0), "azimuth": (-1.4, 1.4), "elevation": (0, 0)}
AZIMUTHS = np.linspace(*REGION["azimuth"], 561)
INVERSE_RANGES = np.linspace(*(1 / np.array(REGION["distance"])), 95)
# 1 to 5 kHz.
BINS = range(16, 81)
SUBARRAYS = {8: (0, 12, 24), 16: (0, 16), 32: (0,)}
PAIRS = tuple(itertools.combinations(range(5), 2))
METHODS = "locate", "MUSIC", "Bartlett"


@dataclass(frozen=True)
class Case:
    snapshots: np.ndarray
    array: fm.Array
    # (K, 2): azimuth and distance from the sub-array's centre.
    truth: np.ndarray


def cases(size, groups, bins=BINS, seed=0, length=None):
    """For sub-arrays of `size` microphones, and each group of sources that play together.

    A `length` keeps only so many snapshots, from the middle of the recording.
    """
    office, generator = np.load(RESPONSES), np.random.default_rng(seed)
    rate, responses = int(office["sample_rate"]), office["responses"].astype(float)
    heard = [
        signal.fftconvolve(each, generator.normal(size=(1, SECONDS * rate)), axes=1)
        for each in responses
    ]
    spectra = [signal.stft(each, rate, nperseg=WINDOW)[2] for each in heard]
    if length:
        spectra = [each[..., each.shape[-1] // 2 :][..., :length] for each in spectra]
    for index, first in itertools.product(bins, SUBARRAYS[size]):
        rows, wavelength = slice(first, first + size), SOUND_SPEED * WINDOW / (index * rate)
        array = fm.Array(office["positions"][rows], wavelength=wavelength, facing=(1, 0, 0))
        for group in groups:
            x, y, _ = (office["sources"][list(group)] - array.center).T
            snapshots = sum(spectra[source][rows, index] for source in group)
            yield Case(snapshots, array, np.column_stack([np.arctan2(y, x), np.hypot(x, y)]))


def _steering(array, azimuths=AZIMUTHS, inverse_ranges=INVERSE_RANGES):
    along = (array.positions - array.center)[:, 1, None, None]
    reach, sine = 1 / inverse_ranges, np.sin(azimuths)[:, None]
    paths = np.sqrt(reach**2 + along**2 - 2 * reach * along * sine)
    return np.exp(-2j * np.pi * paths / array.wavelength)


def _spectrum(columns, steering):
    images = np.tensordot(columns.conj().T.astype(steering.dtype), steering, 1)
    return (np.abs(images) ** 2).sum(axis=0)


def _climbed(columns, array, azimuth, inverse_range):
    """On ever finer grids: the first one's step is as large as the errors on 32 microphones."""
    for offsets in np.outer(0.5 ** np.arange(6), np.arange(-3, 4)):
        azimuths, inverse_ranges = (
            np.clip(middle + offsets * (axis[1] - axis[0]), axis.min(), axis.max())
            for middle, axis in ((azimuth, AZIMUTHS), (inverse_range, INVERSE_RANGES))
        )
        spectrum = _spectrum(columns, _steering(array, azimuths, inverse_ranges))
        row, column = np.unravel_index(spectrum.argmax(), spectrum.shape)
        azimuth, inverse_range = azimuths[row], inverse_ranges[column]
    return azimuth, 1 / inverse_range


def _peaks(columns, array, steering, count):
    spectrum = _spectrum(columns, steering)
    # One peak for each direction, so that a ridge in distance counts once.
    profile = spectrum.max(axis=1)
    peaks = np.flatnonzero(profile == ndimage.maximum_filter1d(profile, 3))
    best = peaks[np.argsort(-profile[peaks])[:count]]
    starts = zip(AZIMUTHS[best], INVERSE_RANGES[spectrum[best].argmax(axis=1)], strict=True)
    return np.array([_climbed(columns, array, *start) for start in starts])


def _errors(places, truth):
    """(K, 2): in azimuth, and in distance as a share. A missing source errs by 180° and 100%."""
    errors = np.tile([np.pi, 1.0], (len(truth), 1))
    rows, columns = linear_sum_assignment(np.abs(truth[:, :1] - places[:, 0]))
    errors[rows] = np.abs(places[columns] - truth[rows]) / (truth[rows] * [0, 1] + [1, 0])
    return errors


def measure(all_cases):
    """Each method's errors, (cases, K, 2); then, with K left out, right counts and doubts."""
    errors, is_counted, is_doubted, array = {name: [] for name in METHODS}, [], [], None
    for case in all_cases:
        if case.array is not array:
            array, steering = case.array, _steering(case.array).astype(np.complex64)
        count = len(case.truth)
        with warnings.catch_warnings(action="ignore", category=fm.DoubtWarning):
            found = fm.locate(case.snapshots, array, num_sources=count, **REGION)
            free = fm.locate(case.snapshots, array, **REGION)
        values, vectors = np.linalg.eigh(case.snapshots @ case.snapshots.conj().T)
        places = (
            np.column_stack([found.azimuth, found.distance]),
            _peaks(vectors[:, -count:], array, steering, count),
            _peaks(vectors * np.sqrt(values.clip(0) / values[-1]), array, steering, count),
        )
        for name, each in zip(METHODS, places, strict=True):
            errors[name].append(_errors(each, case.truth))
        is_counted.append((free.echo_of < 0).sum() == count)
        is_doubted.append(bool(free.doubts))
    return {name: np.array(each) for name, each in errors.items()}, *map(
        np.array, (is_counted, is_doubted)
    )


def summary(errors):
    """The share within 10° in azimuth, and the median errors in azimuth and in distance."""
    angles = np.degrees(errors[..., 0])
    return np.mean(angles < 10), np.median(angles), np.median(errors[..., 1])


def _rows(seed, length):
    for groups, size in itertools.product(([(k,) for k in range(5)], PAIRS), SUBARRAYS):
        errors, is_counted, is_doubted = measure(cases(size, groups, seed=seed, length=length))
        near, angle, distance = zip(*(summary(errors[name]) for name in METHODS), strict=True)
        yield (
            f"{size}, K = {len(groups[0])}",
            len(is_counted),
            " / ".join(f"{share:.1%}" for share in near),
            " / ".join(f"{degrees:.2f}°" for degrees in angle),
            " / ".join(f"{share:.1%}" for share in distance),
            f"{is_counted.mean():.0%}",
            f"{(~is_counted & ~is_doubted).mean():.1%}",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--snapshots", type=int, help="of each case, in place of all")
    options = parser.parse_args()
    if not RESPONSES.exists():
        print("The office's table is left out: ../shared/data/office_responses.npz is absent.\n")
        return
    print(f"The office. Each triple is {' / '.join(METHODS)}.\n")
    titles = "Within 10°", "Median error in azimuth", "Median error in distance"
    counting = "K left out: count right", "Count wrong, with no doubt"
    print_table(
        ("Microphones", "Cases", *titles, *counting), _rows(options.seed, options.snapshots)
    )


if __name__ == "__main__":
    main()
