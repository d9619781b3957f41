"""An estimate that strays past a limit of angle is drawn back, as a grid search's would be."""

import numpy as np
import pytest

import fastmusic as fm
from tests.scenery import doubting, gaussian, places, square, unheeded

STEPS = np.arange(12) - 5.5
# Its errors in azimuth and elevation are tied.
SLANTED = fm.Array(
    np.column_stack([0 * STEPS, 0.12 * STEPS, 0.1 * STEPS + 0.05 * (-1) ** np.arange(12)]),
    wavelength=0.3,
)
LIMITS = {"azimuth": np.radians([30, 50]), "elevation": np.radians([-10, 30])}


def coherence(array, first, second):
    waves = fm.steering(array, np.vstack([first, second]))
    return np.abs(np.vdot(*waves.T) / len(array)) ** 2


@unheeded
@pytest.mark.parametrize("array", [square(3), SLANTED], ids=["square", "slanted"])
def test_a_source_at_a_limit_is_found_within_it(array):
    truth, options = places((30, 10, 2)), {"distance": (1, 4), "num_sources": 1}
    stack = [fm.simulate(array, truth, snr_db=5, num_snapshots=30, seed=n) for n in range(40)]
    free = fm.Locator(array, **options).batch(stack)
    held = fm.Locator(array, **options, **LIMITS).batch(stack)
    assert sum(found.azimuth[0] < LIMITS["azimuth"][0] for found in free) > 10
    assert min(found.azimuth[0] for found in held) == pytest.approx(LIMITS["azimuth"][0])

    def loss(results):
        return np.mean([1 - coherence(array, truth, 2 * found.directions) for found in results])

    assert loss(held) < loss(free)


def test_a_source_well_past_a_limit_is_not_drawn_back():
    data = fm.simulate(square(9), places((25, 10, 2)), snr_db=10, num_snapshots=30, seed=0)
    with pytest.warns(fm.DoubtWarning, match="outside_region.*azimuth 25"):
        assert len(fm.locate(data, square(9), distance=(1, 4), **LIMITS)) == 0


def test_a_source_that_is_left_out_is_not_said_to_lie_inside():
    array = square(9)
    data = fm.steering(array, places((40, 10, 1e6))) + 0.01 * gaussian(1, 81, 1)
    # Curved the wrong way, but by too little to show a wrong sign of phase.
    data *= np.exp(0.01j * np.vecdot(array.positions, array.positions))[:, None]
    with doubting("outside_region"):
        found = fm.locate(data, array, distance=(1, 4), num_sources=1)
    assert "inf m" in found.notes[found.doubts.index("outside_region")]
