"""Elements that share a place are named in a warning."""

import numpy as np
import pytest

import fastmusic as fm

SQUARE = fm.PlanarArray(4, 4, wavelength=1).positions


def test_the_elements_are_named_at_the_callers_line():
    positions = SQUARE.copy()
    positions[9] = positions[2] + 1e-15
    with pytest.warns(UserWarning, match="elements 2 and 9 have the same position") as caught:
        fm.Array(positions, wavelength=1, gains=np.arange(16) != 0)
    assert caught[0].filename == __file__


def test_many_repeats_give_a_short_warning():
    with pytest.warns(UserWarning, match="elements 0 and 16, .* and 8 more pairs have"):
        fm.Array(np.vstack([SQUARE, SQUARE]), wavelength=1)


@pytest.mark.filterwarnings("error")
def test_dead_and_close_elements_do_not_count():
    assert len(fm.Array(SQUARE[[0, 1, 5, 5]], wavelength=1, gains=[1, 1, 1, 0])) == 4
    assert len(fm.Array(1e-6 * SQUARE, wavelength=1)) == 16
