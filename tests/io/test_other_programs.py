"""Workspaces of MATLAB and Octave, and HDF5 files with links, other field names and user blocks."""

import struct
import zlib

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat
from scipy.sparse import eye_array

from fastmusic.io import load
from fastmusic.io.matlab import mat_variables

ARRAY = {"shape": (3, 2), "wavelength": 1.0}

pytestmark = pytest.mark.filterwarnings("error")


def test_saved_by_matlab_and_octave(recordings):
    folder = recordings / "files"
    snapshots = loadmat(folder / "octave_recording.mat")["snapshots"]
    for name in ("octave_recording.mat", "recording_with_a_string.mat"):
        recording = load(folder / name)
        assert_array_equal(recording.data, snapshots)
        assert (recording.array.columns, recording.array.wavelength) == (3, 1)
    covariance = load(folder / "octave_covariance.h5", **ARRAY).data.matrix
    assert_allclose(covariance, snapshots @ snapshots.conj().T / 20, atol=1e-6)
    with pytest.raises(ValueError, match=r"among obj_no_vals \(a MATLAB \S+Class object") as error:
        load(folder / "matlab_objects.mat")
    assert "obj_handle_2" in str(error.value) and "damaged" not in str(error.value)


class Mat:
    """The elements of a MAT v5 file, in either byte order."""

    def __init__(self, order):
        self.order = order

    def element(self, kind, content):
        return (
            struct.pack(self.order + "II", kind, len(content)) + content + bytes(-len(content) % 8)
        )

    def numbers(self, kind, dtype, values):
        return self.element(kind, np.asarray(values, self.order + dtype).tobytes("F"))

    def array(self, flags, shape, name, *parts):
        head = [self.numbers(6, "u4", [flags, 0])]
        head += [self.numbers(5, "i4", shape)] if shape else []
        return self.element(14, b"".join([*head, self.element(1, name), *parts]))

    def complex(self, name, values):
        parts = (self.numbers(9, "f8", part) for part in (values.real, values.imag))
        return self.array(0x806, values.shape, name, *parts)

    def object(self, name, kind):
        reference = self.array(13, (1, 1), b"", self.numbers(6, "u4", [1]))
        return self.array(
            17, None, name, self.element(1, b"MCOS"), self.element(1, kind), reference
        )

    def struct(self, name, **fields):
        names = self.element(1, b"".join(key.encode().ljust(32, b"\0") for key in fields))
        return self.array(2, (1, 1), name, self.numbers(5, "i4", [32]), names, *fields.values())

    def file(self, variables, compressed):
        if compressed:
            packed = map(zlib.compress, variables)
            variables = [struct.pack(self.order + "II", 15, len(each)) + each for each in packed]
        version = struct.pack(self.order + "HH", 0x100, 0x4D49)
        return b"".join([b"MATLAB 5.0 MAT-file".ljust(124), version, *variables])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("compressed", [False, True])
def test_objects_are_skipped_and_listed_also_inside_a_struct(
    tmp_path, snapshots, order, compressed
):
    mat, path = Mat(order), tmp_path / "a.mat"
    run = mat.struct(
        b"run",
        when=mat.object(b"", b"datetime"),
        unset=mat.element(14, b""),
        snapshots=mat.complex(b"", snapshots),
    )
    handle = mat.array(16, (1, 1), b"f", mat.struct(b""))
    subsystem = mat.array(9, (1, 8), b"", mat.numbers(2, "u1", range(8)))
    path.write_bytes(mat.file([mat.object(b"log", b"table"), run, handle, subsystem], compressed))
    assert_array_equal(load(path, **ARRAY).data, snapshots)
    listed = (
        "among log (a MATLAB table object), run.when (a MATLAB datetime object), run.unset (0×0), "
        "run.snapshots (6×10), f (a MATLAB function handle);"
    )
    with pytest.raises(ValueError) as error:
        load(path)
    assert listed in str(error.value)
    with pytest.raises(ValueError, match="'log' holds a MATLAB table object"):
        load(path, variables={"snapshots": "log"})


def test_a_lone_matrix_beside_an_object(tmp_path, snapshots):
    mat = Mat("<")
    variables = [mat.object(b"note", b"string"), mat.complex(b"x", snapshots)]
    (tmp_path / "a.mat").write_bytes(mat.file(variables, True))
    assert_array_equal(load(tmp_path / "a.mat", **ARRAY).data, snapshots)


@pytest.mark.parametrize("compressed", [False, True])
def test_every_type_of_number_is_read_as_scipy_wrote_it(tmp_path, compressed):
    values = np.arange(24).reshape(2, 3, 4)
    types = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]
    numbers = {name: (values - 9 * (name[0] != "u")).astype(name) for name in types}
    numbers |= {name: (values * (1 - 2j)).astype(name) for name in ("c8", "c16")}
    numbers |= {"small": np.int16([[-3]]), "mask": np.uint8(values % 2)}
    others = {"text": "été", "cell": np.array([1, "a"], object), "sparse": eye_array(2).tocsc()}
    inner = numbers | others | {"mask": values % 2 == 1}
    savemat(tmp_path / "a.mat", inner | {"s": inner}, do_compression=compressed)
    variables = {variable.name: variable for variable in mat_variables(tmp_path / "a.mat")}
    for prefix in ("", "s."):
        assert all(variables[prefix + name].unusable for name in others)
        for name, expected in numbers.items():
            assert_array_equal(variables[prefix + name].read(), expected, strict=True)


def octave(group, name, kind, value=None):
    """As `save -hdf5` writes a variable. Returns the `value`, which for a struct is a group."""
    variable = group.create_group(name)
    variable.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    variable["type"] = np.bytes_(kind)
    if value is None:
        return variable.create_group("value")
    value = np.transpose(value)
    is_complex = value.dtype.kind == "c"
    stored = np.rec.fromarrays([value.real, value.imag], names="real,imag") if is_complex else value
    return variable.create_dataset("value", data=stored)


def test_an_octave_workspace(tmp_path, snapshots, positions):
    path, covariance = tmp_path / "a.h5", snapshots @ snapshots.conj().T
    with h5py.File(path, "w") as file:
        run = octave(file, "run", "scalar struct")
        octave(run, "covariance", "complex matrix", covariance)
        octave(run, "num_snapshots", "int32 scalar", np.int32(10))
        octave(file, "positions", "matrix", positions)
        octave(file, "wavelength", "scalar", 0.5)
        octave(file, "gains", "null_matrix", [0, 0]).parent.attrs["OCTAVE_EMPTY_MATRIX"] = 1
        octave(file, "note", "string", np.int8([[104, 105]]))
        octave(octave(file, "list", "cell"), "_0", "scalar", 1.0)
    for names in ({}, {"covariance": "run.value.covariance.value"}):
        recording = load(path, variables=names)
        assert_allclose(recording.data.matrix, covariance)
        assert_array_equal(recording.array.positions, positions)
        assert (recording.data.num_snapshots, recording.array.wavelength) == (10, 0.5)
    with pytest.raises(ValueError, match=r"list \(an Octave cell\), note \(an Octave string\), p"):
        load(path, variables={"snapshots": "absent"})


LINKS = {
    "soft": lambda file: {"snapshots": h5py.SoftLink("/raw/x")},
    "relative": lambda file: {"raw/snapshots": h5py.SoftLink("./x")},
    "chain": lambda file: {"g": h5py.SoftLink("raw"), "snapshots": h5py.SoftLink("g/x")},
    "hard": lambda file: {"snapshots": file["raw/x"]},
    "two names for one array": lambda file: dict.fromkeys(
        ["a/snapshots", "b/snapshots"], file["raw/x"]
    ),
    "latin-1 name": lambda file: {b"caf\xe9": file["raw"], "snapshots": file["raw/x"]},
    "cycles": lambda file: {
        "raw/snapshots": file["raw/x"],
        "raw/up": file["/"],
        "latest": h5py.SoftLink("/raw"),
        "loop": h5py.SoftLink("/loop"),
        "gone": h5py.SoftLink("/raw/x/y"),
    },
}


@pytest.mark.parametrize("name", LINKS)
def test_links_within_an_hdf5_file(tmp_path, snapshots, name):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"raw/x": snapshots, "raw/shape": (3, 2), "raw/wavelength": 1.0})
        file.update(LINKS[name](file))
    assert_array_equal(load(tmp_path / "a.h5").data, snapshots)


def test_a_lone_array_with_two_names(tmp_path, snapshots):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(x=snapshots, y=h5py.SoftLink("x"), z=h5py.SoftLink("absent"))
    assert_array_equal(load(tmp_path / "a.h5", **ARRAY).data, snapshots)


def test_groups_with_very_many_names(tmp_path, snapshots):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file
        for _ in range(25):
            group["b"] = inner = group.create_group("a")
            group = inner
        group["snapshots"] = snapshots
    assert_array_equal(load(tmp_path / "a.h5", **ARRAY).data, snapshots)


@pytest.mark.parametrize("name", ["direct", "indirect"])
def test_a_link_to_another_file_is_named_and_not_followed(tmp_path, snapshots, name):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = snapshots
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["other"] = h5py.ExternalLink(tmp_path / "other.h5", "/")
        file["direct"] = h5py.ExternalLink(tmp_path / "other.h5", "/x")
        file["indirect"] = h5py.SoftLink("/other/x")
    with pytest.raises(ValueError, match=f"'{name}' holds a link to another file"):
        load(tmp_path / "a.h5", variables={"snapshots": name}, **ARRAY)


@pytest.mark.parametrize("names", ["Real Imag", "Re Im", "I Q", "i q", "R I", "REAL Imaginary"])
@pytest.mark.parametrize("formats", [("<f8", "<f8"), (">i2", ">i2"), ("<f4", "<f8")])
def test_complex_fields_by_name_in_either_order(tmp_path, snapshots, names, formats):
    (real, imaginary), whole = names.split(), (100 * snapshots).round()
    for order in ([real, imaginary], [imaginary, real]):
        stored = np.zeros(whole.shape, np.dtype({"names": order, "formats": formats}, align=True))
        stored[real], stored[imaginary] = whole.real, whole.imag
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file["snapshots"] = stored
        assert_array_equal(load(tmp_path / "a.h5", **ARRAY).data, whole)


@pytest.mark.parametrize("size", [512, 8192, 2**20])
def test_a_user_block_of_any_size(tmp_path, snapshots, size):
    with h5py.File(tmp_path / "a.dat", "w", userblock_size=size) as file:
        file["snapshots"] = snapshots
    assert_array_equal(load(tmp_path / "a.dat", **ARRAY).data, snapshots)
