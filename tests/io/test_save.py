"""Recordings and results come back as they were written, and are written whole or not at all."""

import csv
import dataclasses
import errno
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import fastmusic as fm
from fastmusic.io import Recording, load, save, save_sources

pytestmark = pytest.mark.filterwarnings("error::fastmusic.io.LayoutWarning")
each_format = pytest.mark.parametrize("name", ["a.npz", "a.MAT", "a.h5"])


@pytest.fixture
def sources():
    """One near and one at infinity."""
    return dataclasses.replace(
        fm.Sources.empty(("weak_source", "ambiguous"), ("Too weak.", "Two places fit.")),
        positions=np.array([[3, 4, 0], [np.inf, np.nan, np.nan]]),
        directions=np.array([[0.6, 0.8, 0], [1, 0, 0]]),
        azimuth=np.array([np.arctan2(4, 3), 0]),
        elevation=np.zeros(2),
        distance=np.array([5, np.inf]),
        power=np.array([2.0, 1.0]),
        fit=np.array([0.9, 0.8]),
        covariance=np.array([4 * np.eye(3), np.full((3, 3), np.nan)]),
        std=np.ones((2, 3)),
    )


@each_format
def test_a_surface_with_its_link(tmp_path, name, snapshots):
    array = fm.PlanarArray(5, 2, wavelength=0.3, spacing=(0.1, 0.2), gains=snapshots[0])
    link = fm.RisLink(snapshots[:3], snapshots[3:5])
    square = snapshots[:, :6].astype(np.complex64)
    save(tmp_path / name, Recording(square, array, link))
    recording = load(tmp_path / name)
    assert_array_equal(recording.data, square, strict=True)
    assert repr(recording.array) == repr(array)
    assert_array_equal(recording.array.gains, array.gains)
    assert_array_equal(recording.link.matrix, link.matrix)


@each_format
def test_a_covariance_on_a_flat_array(tmp_path, name, snapshots, positions):
    array = fm.Array(positions * [1, 1, 0], wavelength=1, center=(1, 2, 0), facing=(0, 0, -1))
    covariance = fm.Covariance(snapshots @ snapshots.conj().T, 10)
    save(tmp_path / name, Recording(covariance, array))
    recording = load(tmp_path / name)
    assert_array_equal(recording.data.matrix, covariance.matrix)
    assert recording.data.num_snapshots == 10
    for field in ("positions", "center", "facing"):
        assert_allclose(getattr(recording.array, field), getattr(array, field), atol=1e-15)


def test_a_failed_write_keeps_the_old_file(tmp_path, snapshots, monkeypatch):
    path = tmp_path / "a.npz"
    recording = Recording(snapshots, fm.PlanarArray(3, 2, wavelength=1))
    save(path, recording)

    def fill_the_disk(stream, **variables):
        stream.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match=r"No space left.*a\.npz"):
        save(path, recording)
    assert list(tmp_path.iterdir()) == [path]
    with np.load(path) as kept:
        assert kept["format_version"] == 1
        assert_array_equal(kept["snapshots"], snapshots)


def test_json_is_strict_at_infinity(tmp_path, sources):
    save_sources(tmp_path / "a.json", sources)
    document = json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    near, far = document["sources"]
    assert (near["x"], near["y"], near["distance"], near["position_std"]) == (3, 4, 5, [2, 2, 2])
    assert near["azimuth_deg"] == pytest.approx(53.1301)
    assert (far["x"], far["y"], far["distance"], far["direction"]) == (None, None, None, [1, 0, 0])
    assert document["doubts"] == ["weak_source", "ambiguous"]


def test_echoes_are_in_the_table_and_in_every_file(tmp_path, sources):
    assert "echo" not in str(sources)
    sources = dataclasses.replace(sources, echo_of=[-1, 0])
    rows = str(sources).splitlines()[1:5]
    assert [row[88:].strip() for row in rows] == ["echo of", "(row)", "-", "1"]
    for suffix in ("json", "csv", "npz", "mat"):
        save_sources(tmp_path / f"a.{suffix}", sources)
    document = json.loads((tmp_path / "a.json").read_text())
    assert [repr(source["echo_of"]) for source in document["sources"]] == ["-1", "0"]
    table = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert [row["echo_of"] for row in table] == ["-1", "0"]
    for fields in (np.load(tmp_path / "a.npz"), loadmat(tmp_path / "a.mat")):
        assert fields["echo_of"].ravel().tolist() == [-1, 0]


def test_csv(tmp_path, sources):
    save_sources(tmp_path / "a.csv", sources)
    near, far = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (near["direction_y"], near["fit"], far["distance"]) == ("0.8", "0.9", "inf")
    assert far["doubts"] == "weak_source ambiguous"


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_binary_results_hold_every_field(tmp_path, sources, name):
    save_sources(tmp_path / name, sources)
    path = tmp_path / name
    held = dict(np.load(path)) if name == "a.npz" else loadmat(path, squeeze_me=True)
    for field, value in dataclasses.asdict(sources).items():
        assert_array_equal(held[field], value)


@pytest.mark.parametrize("name", ["a.json", "a.csv", "a.npz", "a.mat"])
def test_no_sources(tmp_path, name):
    save_sources(tmp_path / name, fm.Sources.empty())
    assert (tmp_path / name).stat().st_size > 0


def test_an_unknown_suffix_writes_nothing(tmp_path, sources):
    with pytest.raises(ValueError, match=r"ending in \.json"):
        save_sources(tmp_path / "a.xlsx", sources)
    assert not list(tmp_path.iterdir())
