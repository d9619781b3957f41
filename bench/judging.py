"""What the accuracy tables share: faulty arrays, when a source is found, and printing."""

import numpy as np

import fastmusic as fm
from fastmusic.simulation.channels import complex_normal
from fastmusic.simulation.matching import matched_positions

FOUND_WITHIN = 5


def with_gain_errors(array, error, generator):
    """The array as it really is: each element's complex log-gain is off by `error` rms."""
    gains = np.exp(error * complex_normal(generator, (1, len(array)))[0])
    return fm.Array(array.positions, wavelength=array.wavelength, gains=gains)


def is_in_own_beam(array, found, truth):
    """Whether each source's estimate lies within 3 dB of the peak of a beam focused on it."""
    estimates = matched_positions(found, truth)
    is_there = np.isfinite(estimates).all(axis=1)
    beams = fm.steering(array, np.where(is_there[:, None], estimates, truth))
    overlap = (beams.conj() * fm.steering(array, truth)).mean(axis=0)
    return is_there & (np.abs(overlap) ** 2 > 0.5)


def print_table(titles, rows):
    print(f"| {' | '.join(titles)} |\n|{' --- |' * len(titles)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def share(flags):
    return (
        f"{np.mean(flags):.1%} ({np.sum(flags)} of {np.size(flags)})" if np.size(flags) else "none"
    )
