"""Other people's names, layouts and conventions, in every format."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastmusic as fm
from fastmusic.io import LayoutWarning, load


@pytest.fixture
def bare(tmp_path, snapshots):
    np.save(tmp_path / "snapshots.npy", snapshots)
    return tmp_path / "snapshots.npy"


def test_any_letter_case_and_either_way_round(write, snapshots, positions):
    recording = load(write(Snapshots=snapshots.T, POSITIONS=positions.T, Wavelength=[[0.5]]))
    assert_array_equal(recording.data, snapshots)
    assert_array_equal(recording.array.positions, positions)
    assert recording.array.wavelength == 0.5 and recording.link is None


def test_a_covariance_is_not_conjugated(write, snapshots):
    matrix = snapshots @ snapshots.conj().T
    recording = load(write(covariance=matrix, num_snapshots=10.0, shape=[3.0, 2.0], wavelength=1))
    assert_allclose(recording.data.matrix, matrix)
    assert recording.data.num_snapshots == 10
    assert (recording.array.columns, recording.array.rows) == (3, 2)


def test_own_names_and_fields_of_structs(write, snapshots, positions):
    path = write(run={"data": snapshots, "Data": np.eye(6), "rig": {"P": positions}}, k=np.pi)
    names = {"snapshots": "run.data", "positions": "run/rig/p", "wavenumber": "k"}
    recording = load(path, variables=names)
    assert_array_equal(recording.data, snapshots)
    assert_array_equal(recording.array.positions, positions)
    assert recording.array.wavelength == 2
    with pytest.raises(ValueError, match=r"'DATA' may mean any of .*run\.data \(6×10\)"):
        load(path, variables={**names, "snapshots": "DATA"})
    with pytest.raises(ValueError, match=r"no variable 'X'; the file holds .*run\.rig\.P \(6×3\)"):
        load(path, variables={"snapshots": "X"})
    with pytest.raises(ValueError, match=r"no snapshots or covariance among .*run\.data.*--var"):
        load(path)


def test_a_recording_in_a_struct_ignores_strays_and_empties(write, snapshots):
    inner = {"snapshots": snapshots, "shape": [3, 2], "wavelength": 1, "gains": np.empty((0, 0))}
    recording = load(write(run=inner, settings={"channel": 3}))
    assert_array_equal(recording.data, snapshots)
    assert recording.link is None


def test_link_either_way_round(write, snapshots):
    channel, configurations = snapshots[:3, :4], snapshots[:2, 4:8]
    variables = {"channel": channel.T, "configurations": configurations.T}
    recording = load(write(snapshots=snapshots.T, shape=[2, 2], wavelength=1, **variables))
    assert_array_equal(recording.link.matrix, fm.RisLink(channel, configurations).matrix)
    assert_array_equal(recording.data, snapshots)


def test_hdf5_attributes(tmp_path, snapshots):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["snapshots"] = snapshots
        file.attrs.update(shape=(3, 2), author="someone")
        file["snapshots"].attrs["wavelength"] = 0.25
    assert load(tmp_path / "a.h5").array.wavelength == 0.25


def test_frequency_and_wave_speed(bare):
    assert load(bare, shape=(3, 2), frequency=686, wave_speed=343).array.wavelength == 0.5


def test_keywords_replace_the_files_variables(tmp_path, snapshots, positions):
    path = tmp_path / "a.npz"
    np.savez(path, snapshots=snapshots, positions=positions, wavelength=1, channel=3)
    array = load(path, shape=(2, 3), wavenumber=np.pi, variables={"channel": ""}).array
    assert (array.columns, array.wavelength) == (2, 2)


def test_positions_from_a_second_file_with_units(tmp_path, bare, positions):
    table = tmp_path / "sensors.csv"
    np.savetxt(table, 1000 * positions, delimiter=";", header="x (mm);y (mm);z (mm)")
    assert_allclose(load(bare, positions=table, wavelength=1).array.positions, positions)
    with pytest.raises(ValueError, match="header says mm"):
        load(bare, positions=table, wavelength=1, units="cm")
    table.write_text("1,2,3\n4,five,6")
    with pytest.raises(ValueError, match=r"^[^:]*sensors\.csv: line 2"):
        load(bare, positions=table, wavelength=1)


def test_units(bare, positions):
    with pytest.warns(fm.UnitsWarning):
        load(bare, positions=1000 * positions, wavelength=1)
    array = load(
        bare, positions=1000 * positions, center=(0, 0, 500), wavelength=1, units="mm"
    ).array
    assert_allclose(array.positions, positions)
    assert_allclose(array.center, (0, 0, 0.5))
    array = load(bare, shape=(3, 2), spacing=0.25, wavelength=2, units="wavelengths").array
    assert array.spacing == (0.5, 0.5)


def test_two_columns_are_x_and_y(bare, positions):
    array = load(bare, positions=positions[:, :2].T, wavelength=1).array
    assert_array_equal(array.positions, positions * [1, 1, 0])


def test_square_snapshots_are_not_guessed_silently(tmp_path, snapshots):
    path, square = tmp_path / "square.npy", snapshots[:, :6]
    np.save(path, square)
    with pytest.warns(LayoutWarning, match="time_axis"):
        assert_array_equal(load(path, shape=(3, 2), wavelength=1).data, square)
    assert_array_equal(load(path, shape=(3, 2), wavelength=1, time_axis=0).data, square.T)


# The (y, z) of elements 0 to 5 of three columns and two rows, one metre apart.
NUMBERED = {
    "rows": [(-1, -0.5), (0, -0.5), (1, -0.5), (-1, 0.5), (0, 0.5), (1, 0.5)],
    "rows-from-top": [(-1, 0.5), (0, 0.5), (1, 0.5), (-1, -0.5), (0, -0.5), (1, -0.5)],
    "columns": [(-1, -0.5), (-1, 0.5), (0, -0.5), (0, 0.5), (1, -0.5), (1, 0.5)],
    "columns-from-top": [(-1, 0.5), (-1, -0.5), (0, 0.5), (0, -0.5), (1, 0.5), (1, -0.5)],
}


@pytest.mark.parametrize("numbering", NUMBERED)
@pytest.mark.parametrize("kind", ["snapshots", "covariance", "link"])
def test_numbering_and_sign_of_phase(tmp_path, snapshots, numbering, kind):
    # Each element's sample spells its own place, in the opposite sign.
    wave = (np.array(NUMBERED[numbering]) @ [1, -1j])[:, None] * [1, 2]
    gains = 3 + wave[:, 0]
    link = fm.RisLink(snapshots[:2, :6])
    variables = {
        "snapshots": {"snapshots": wave},
        "covariance": {"covariance": wave @ wave.conj().T},
        "link": {"snapshots": link.matrix @ wave, "channel": link.channel},
    }[kind]
    np.savez(tmp_path / "a.npz", **variables, gains=gains, shape=(3, 2), wavelength=2)
    recording = load(tmp_path / "a.npz", numbering=numbering, conjugate=True)
    expected = (recording.array.positions @ [0, 1, 1j])[:, None] * [1, 2]
    assert_allclose(recording.array.gains, 3 + expected[:, 0])
    if kind == "covariance":
        assert_allclose(recording.data.matrix, expected @ expected.conj().T)
    else:
        through = recording.link.matrix if kind == "link" else np.eye(6)
        assert_allclose(recording.data, through @ expected)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"wavelength": None}, {}, "no wavelength.*--wavelength"),
        ({"wavelength": None, "frequency": 1e3}, {}, "no wave_speed"),
        ({}, {"wave_speed": 343}, "no frequency"),
        ({"wavenumber": 1.0}, {}, "1 m by wavelength and 6.283 m by wavenumber"),
        ({"wavelength": [1, 2]}, {}, r"wavelength has shape \(2,\)"),
        ({"wavelength": "one"}, {}, "holds text"),
        ({"shape": None}, {}, "no positions or shape"),
        ({"shape": (2.5, 2)}, {}, "two whole numbers"),
        ({"shape": (4, 2)}, {}, r"shape \(6, 10\); expected 8 rows"),
        ({"positions": np.eye(6, 3)}, {}, "different arrays"),
        ({}, {"positions": np.eye(6, 4)}, r"positions has shape \(6, 4\)"),
        ({}, {"positions": np.eye(6, 3), "numbering": "columns"}, "given by its shape"),
        ({}, {"facing": (0, 0, 1), "up": (0, 0, 2)}, "lies along facing"),
        ({"covariance": np.eye(6)}, {}, "both snapshots and a covariance"),
        ({"snapshots": np.ones((6, 10))}, {}, "complex baseband"),
        ({"snapshots": np.full((6, 10), np.nan * 1j)}, {}, "NaN"),
        ({"snapshots": np.ones((2, 6, 10), complex)}, {}, "one frequency bin"),
        ({"snapshots": None, "covariance": 1j * np.tri(6)}, {}, "not Hermitian"),
        ({"snapshots": None, "covariance": np.diag([1, -1.0] * 3)}, {}, "not positive semi"),
        ({"configurations": np.ones((2, 6))}, {}, "no channel"),
        ({"channel": np.ones((2, 5))}, {}, "expected 6 columns"),
        ({"format_version": 3}, {}, "format_version is 3.*upgrade"),
        ({}, {"variables": {"snapshot": "x"}}, "expected one of 'snapshots'"),
        ({}, {"units": "furlong"}, "units is 'furlong'"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, snapshots, changes, options, message):
    variables = {"snapshots": snapshots, "shape": (3, 2), "wavelength": 1.0, **changes}
    np.savez(tmp_path / "a.npz", **{k: v for k, v in variables.items() if v is not None})
    with pytest.raises((ValueError, TypeError), match=message):
        load(tmp_path / "a.npz", **options)


def test_the_authors_mat_file_holds_the_same_recording(recordings):
    names = {"snapshots": "data", "positions": "Pmic", "wavenumber": "k"}
    theirs = load(recordings / "original/data_sfw.mat", variables=names)
    ours = load(recordings / "loudspeakers.npz")
    assert_array_equal(theirs.data, ours.data)
    assert_array_equal(theirs.array.positions, ours.array.positions)
    assert theirs.array.wavelength == pytest.approx(ours.array.wavelength)
