"""Released pickles give the answers of new values, and new pickles name nothing private."""

import dataclasses
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastmusic as fm
from fastmusic.simulation import SweepRow
from tests.released import cases

FOLDER = Path(__file__).with_name("5efb590")
GRID = fm.SphericalGrid(np.linspace(-1, 1, 5), np.linspace(-1, 1, 5), [0.5, 1, 2])

pytestmark = pytest.mark.filterwarnings("ignore::fastmusic.DoubtWarning")


@pytest.fixture(scope="module")
def released():
    first, second = (pickle.loads(each.read_bytes()) for each in FOLDER.glob("*.pickle"))
    return first | second


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        found = super().find_class(module, name)
        if module.startswith("fastmusic"):
            assert found is SweepRow or found is getattr(fm, name, None), f"{module}.{name}"
        return found


def copied(value):
    return PublicOnly(io.BytesIO(pickle.dumps(value))).load()


def assert_same(found, expected):
    assert (len(found), found.doubts) == (len(expected), expected.doubts)
    for name in ("directions", "distance", "power", "std", "noise_power"):
        assert_allclose(getattr(found, name), getattr(expected, name), 1e-4, 1e-7, err_msg=name)


@pytest.mark.parametrize("again", [lambda values: values, copied], ids=["old", "pickled again"])
def test_every_value_works(released, again):
    values = again({name: each for name, each in released.items() if name != "callables"})
    recording, truth = fm.load(FOLDER / "recording.npz"), values["sources"].positions
    results = [values["locator"](recording.data)]
    for array in (values["array"], values["any_array"]):
        settings = {"link": values["link"], "num_sources": 2}
        results.append(fm.locate(recording.data, array, distance=(1, 4), **settings))
    results.append(fm.music_3d(values["subspace"], values["array"], values["grid"]))
    for found in results:
        assert_allclose(np.sort(found.positions, axis=0), np.sort(truth, axis=0), atol=0.02)
    assert fm.spectrum_3d(values["subspace"], values["array"], values["box"]).shape == (2, 2, 2)
    assert fm.signal_subspace(values["covariance"], num_sources=2).basis.shape == (8, 2)
    assert values["sources"].echo_of.tolist() == [-1, -1] and "2 sources" in str(values["sources"])
    trials = (scene.draw(10, seed=0) for scene in (values["scene"], fm.paper_scene(3)))
    assert_allclose(*(trial.snapshots for trial in trials))
    assert [row.value for row in values["sweep"]] == [10, 20] and "RMSE" in str(values["sweep"])
    assert_allclose(values["recording"].data.matrix, cases.covariance())


def test_functions_and_classes(released):
    for name, value in released["callables"].items():
        assert value is cases.public(name)


def test_old_values_have_every_attribute_of_new_ones(released):
    pairs = [
        (released["array"], cases.ARRAY),
        (released["any_array"], cases.IN_A_ROOM),
        (released["link"], cases.LINK),
        (released["grid"], GRID),
        (released["sources"], fm.Sources.empty()),
        (released["scene"], fm.paper_scene(3)),
    ]
    for old, new in pairs:
        assert [name for name in vars(new) if not hasattr(old, name)] == []


def test_subspaces(released):
    for name, new in cases.subspaces().items():
        expected = fm.locate(new, cases.ARRAY, distance=cases.NEAR)
        assert len(expected), name
        old = released["subspaces"][name]
        for subspace in (old, copied(old), copied(new)):
            assert_same(fm.locate(subspace, cases.ARRAY, distance=cases.NEAR), expected)
        spectra = (fm.spectrum_3d(each, cases.ARRAY, GRID) for each in (copied(new), new))
        assert_array_equal(*spectra)


def test_locators(released):
    for name, (new, data) in cases.locators().items():
        old = released["locators"][name]
        assert_same(old(data), new(data))
        assert_same(copied(old)(data), new(data))
        assert_array_equal(copied(new)(data).positions, new(data).positions)


def test_a_pickle_is_of_the_arguments_as_they_were_given():
    data, noise, distance = cases.snapshots(), cases.POWERS.copy(), list(cases.NEAR)
    subspace = fm.signal_subspace(data, noise=noise)
    locator = fm.Locator(cases.ARRAY, distance=distance)
    expected = locator(subspace)
    data[:], noise[0], distance[0] = 1j, 50, 2.0
    assert_same(copied(locator)(copied(subspace)), expected)


def test_a_subspace_does_not_keep_a_long_recording():
    assert len(pickle.dumps(fm.signal_subspace(cases.snapshots(5000)))) < 5000


@pytest.mark.filterwarnings("error")
def test_a_copy_of_an_array_is_exact_and_silent():
    for seed in range(20):
        along, facing = np.random.default_rng(seed).normal(size=(2, 3))
        with pytest.warns(UserWarning, match="same position"):
            line = fm.Array(np.outer([0, 1, 1, 3], along), wavelength=1, facing=facing)
        assert_array_equal(copied(line).facing, line.facing)
        assert not copied(line).positions.flags.writeable


class Square(fm.PlanarArray):
    def __init__(self, side):
        super().__init__(side, side, wavelength=1)
        vars(self)["side"] = side


def test_a_subclass_with_other_arguments():
    square = object.__new__(Square)
    square.__setstate__(Square(3).__getstate__())
    assert (square.side, len(square)) == (3, 9)


def test_sources_made_without_the_later_fields(released):
    fields = [each.name for each in dataclasses.fields(fm.Sources)][:13]
    sources = fm.Sources(*(getattr(released["sources"], name) for name in fields))
    assert sources.echo_of.tolist() == [-1, -1]
    first = dataclasses.replace(sources, **{k: getattr(sources, k)[:1] for k in fields[:9]})
    assert first.echo_of.tolist() == [-1]
