import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from fastmusic.kernels.peaks import highest_marked, mark_maxima
from fastmusic.spectrum.ridges import maxima_of
from tests import reference

levels = st.sampled_from([0.0, 1, 2, 3, 4.5, np.inf, -np.inf, np.nan])


@given(
    values=arrays.arrays(
        float, arrays.array_shapes(min_dims=3, max_dims=3, max_side=5), elements=levels, fill=levels
    ),
    closed=st.booleans(),
    twin=st.sampled_from(mark_maxima),
)
def test_one_point_for_each_top(values, closed, twin):
    found = highest_marked(values, twin(values, closed, -np.inf), closed, values.size)
    points = list(zip(*np.unravel_index(found, values.shape), strict=True))
    tops = reference.plateau_tops(values, closed)
    assert [sum(point in top for point in points) for top in tops] == [1] * len(tops)
    assert len(points) == len(tops)
    assert list(values.flat[found]) == sorted(values.flat[found], reverse=True)


@pytest.mark.parametrize("shape", [(200,), (20, 30), (1, 40), (9, 1, 12), (8, 9, 10)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_highest_in_any_dimension(shape, dtype):
    values = np.random.default_rng(0).random(shape).astype(dtype)
    tops = sorted((top.pop() for top in reference.plateau_tops(values)), key=lambda p: -values[p])
    assert list(map(tuple, maxima_of(values, 5))) == tops[:5]


def test_plateaus_edges_and_the_seam():
    values = np.array([3.0, 1, 2, 2, 2, 1, 1.5, 1.5, 4])
    assert maxima_of(values, 9).ravel().tolist() == [8, 0, 3]
    assert maxima_of(values, 9, closed=True).ravel().tolist() == [8, 3]
    assert maxima_of(values, 9, floor=2.5).ravel().tolist() == [8, 0]
