"""Parts of real arrays: `python -m bench.sub_arrays`. `locate` beside plain MUSIC and Bartlett.

Each case keeps a random choice of the elements of the loudspeakers' or the radio sky's recording.
Both arrays lie in the XY plane and look along +Z. The textbook estimators take the highest peaks of
a fine grid, in NumPy.
"""

import argparse
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

import fastmusic as fm
from bench.judging import print_table
from bench.recordings import DATA, LOUDSPEAKERS, RADIO_SKY

METHODS = "locate", "MUSIC", "Bartlett"
# The direction cosines of the grid.
X, Y = np.meshgrid(*[np.linspace(-1, 1, 241)] * 2)
DIRECTIONS = np.stack([X, Y, np.sqrt((1 - X**2 - Y**2).clip(0))], axis=-1)
DIRECTIONS /= np.linalg.norm(DIRECTIONS, axis=-1, keepdims=True)


@dataclass(frozen=True)
class Site:
    truth: np.ndarray
    distance: tuple
    # Where the textbook estimators look.
    grid_distances: np.ndarray
    # Degrees. A source is found within this angle, as seen from the origin.
    tolerance: float
    sizes: tuple


ROOM = Site(LOUDSPEAKERS, (3, 7), 1 / np.linspace(1 / 7, 1 / 3, 7), 1.5, (12, 24, 48))
SKY = Site(1e6 * RADIO_SKY, (500, np.inf), np.array([500, 1e3, 1e6]), 4, (12, 24, 36))
SITES = {
    "loudspeakers": ROOM,
    "loudspeakers_4858hz": ROOM,
    "loudspeakers_coherent": ROOM,
    "loudspeaker_alone": replace(ROOM, truth=LOUDSPEAKERS[:1], sizes=(6, 9, 12)),
    "radio_sky": SKY,
}


def sub_array(name, size, seed):
    """The data and the array of `size` live elements, drawn from `seed`."""
    recording = fm.load(DATA / f"{name}.npz")
    data, whole = recording.data, recording.array
    is_covariance = isinstance(data, fm.Covariance)
    live = np.flatnonzero(np.abs(data.matrix if is_covariance else data).sum(axis=1))
    rows = np.random.default_rng(seed).choice(live, size, replace=False)
    array = fm.Array(whole.positions[rows], wavelength=whole.wavelength, facing=(0, 0, 1))
    if not is_covariance:
        return data[rows], array
    return fm.Covariance(data.matrix[np.ix_(rows, rows)], num_snapshots=data.num_snapshots), array


def num_found(site, directions):
    """How many of the site's sources have one of `directions` to themselves."""
    first, second = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (site.truth, directions))
    is_near = first @ second.T > np.cos(np.radians(site.tolerance))
    return is_near[linear_sum_assignment(is_near, maximize=True)].sum()


def directions_of(found, array):
    """From the origin, which is not the centre of a part of the array."""
    return array.center / found.distance[:, None] + found.directions


def _steering(site, array):
    """(distances, Y, X, elements), as seen from the origin."""
    reach = site.grid_distances[:, None, None, None]
    paths = np.sqrt(
        reach**2 + (array.positions**2).sum(axis=1) - 2 * reach * (DIRECTIONS @ array.positions.T)
    )
    phases = (2 * np.pi / array.wavelength * (reach - paths)).astype(np.float32)
    return np.cos(phases) + 1j * np.sin(phases)


def textbook(site, data, array):
    """The directions of the highest peaks of MUSIC, and of Bartlett's spectrum."""
    matrix = data.matrix if isinstance(data, fm.Covariance) else data @ data.conj().T
    values, vectors = np.linalg.eigh(matrix)
    shares = np.abs(_steering(site, array) @ vectors.conj().astype(np.complex64)) ** 2
    count = len(site.truth)
    for spectrum in shares[..., -count:].sum(axis=-1), shares @ (values / values[-1]):
        # One peak for each direction, so that a ridge in distance counts once.
        image = spectrum.max(axis=0) * (DIRECTIONS[..., 2] > 0)
        is_peak = image == ndimage.maximum_filter(image, 3)
        yield DIRECTIONS[is_peak][np.argsort(-image[is_peak])[:count]]


def _row(name, size, seeds):
    site, found, silent = SITES[name], np.zeros(len(METHODS)), 0
    for seed in seeds:
        data, array = sub_array(name, size, seed)
        with warnings.catch_warnings(action="ignore", category=fm.DoubtWarning):
            ours = fm.locate(data, array, distance=site.distance, num_sources=len(site.truth))
        answers = directions_of(ours, array), *textbook(site, data, array)
        counts = [num_found(site, directions) for directions in answers]
        found += counts
        silent += counts[0] < len(site.truth) and not ours.doubts
    shares = found / len(seeds) / len(site.truth)
    return name, size, " / ".join(f"{share:.0%}" for share in shares), f"{silent} of {len(seeds)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--cases", type=int, default=20, help="to a row")
    options = parser.parse_args()
    if not DATA.exists():
        print("The table of sub-arrays is left out: ../shared/data is absent.\n")
        return
    seeds = range(options.first, options.first + options.cases)
    print(f"Parts of real arrays, with K given. Each triple is {' / '.join(METHODS)}.\n")
    titles = "Recording", "Elements", "Sources found", "A miss, with no doubt"
    rows = (_row(name, size, seeds) for name, site in SITES.items() for size in site.sizes)
    print_table(titles, rows)


if __name__ == "__main__":
    main()
