"""Wideband recordings in files, from Python and from the command."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import signal

import fastmusic as fm
from fastmusic.cli import main
from tests.wideband.scenes import MICROPHONES, PLACES, REACH, bins, errors, normal, responses, sound

SAMPLES = (sound() / 10).astype(np.float32)
KEYWORDS = {"band": (1000, 4000), "wave_speed": 343}
FLAGS = ["--band", "1000", "4000", "--wave-speed", "343", "--distance", "0.5", "4"]


@pytest.fixture
def geometry(tmp_path):
    rows = [
        f'\t<pos Name="Point \t1" x="\t{x}\t" y="{y}" z="{z}"/>'
        for x, y, z in MICROPHONES.positions
    ]
    path = tmp_path / "mics.xml"
    path.write_text(
        '<?xml version="1.0"?>\n<MicArray name="a">\n' + "\n".join(rows) + "</MicArray>"
    )
    return path


def written(path, samples=SAMPLES):
    if path.suffix == ".h5":
        with pytest.importorskip("h5py").File(path, "w") as file:
            file.create_dataset("time_data", data=samples.T).attrs["sample_freq"] = 16000.0
    else:
        pytest.importorskip("soundfile").write(path, samples.T, 16000, subtype="PCM_24")
    return path


def located(capsys, *arguments):
    assert main(["locate", *map(str, arguments), "--json"]) == 0
    sources = json.loads(capsys.readouterr().out)["sources"]
    return np.array([[each[axis] for axis in "xyz"] for each in sources])


@pytest.mark.parametrize("name", ["talk.wav", "talk.h5"])
def test_the_command_locates_from_samples(tmp_path, geometry, capsys, name):
    found = located(capsys, written(tmp_path / name), "--positions", geometry, *FLAGS)
    assert np.abs(found[np.argsort(-found[:, 0])] - PLACES).max() < 0.01


def test_the_command_searches_a_grid_and_draws(tmp_path, geometry, capsys):
    pytest.importorskip("matplotlib")
    path, picture = written(tmp_path / "talk.wav"), tmp_path / "out.png"
    flags = "--search", "3d", "--sources", "2", "--plot", picture, "--window", "256"
    found = located(capsys, path, "--positions", geometry, *FLAGS, *flags)
    assert np.abs(found[np.argsort(-found[:, 0])] - PLACES).max() < 0.01
    assert picture.stat().st_size > 10_000


def test_flac_and_a_choice_of_channels(tmp_path, geometry):
    path = written(tmp_path / "talk.flac", SAMPLES[:8])
    picks = [6, 1, 3]
    recording = fm.load(path, positions=MICROPHONES.positions[:8], channels=picks, **KEYWORDS)
    assert np.allclose(recording.data.samples, SAMPLES[picks], atol=1e-6)
    assert np.array_equal(recording.array.positions, MICROPHONES.positions[picks])
    assert recording.array.wavelength is None
    copy = pickle.loads(pickle.dumps(recording))
    assert np.array_equal(copy.data.samples, recording.data.samples)


def test_spare_channels_are_named(tmp_path, geometry):
    path = written(tmp_path / "board.wav", np.vstack([SAMPLES[2], SAMPLES, 0 * SAMPLES[0]]))
    with pytest.raises(ValueError, match=r"3 is a copy of channel 0, channel 17 is silent.*--chan"):
        fm.load(path, positions=geometry, **KEYWORDS)
    recording = fm.load(path, positions=geometry, channels=range(1, 17), **KEYWORDS)
    assert np.allclose(recording.data.samples, SAMPLES, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"band": None}, "--band"),
        ({"wave_speed": None}, "--wave-speed"),
        ({"band": (1000, 9000)}, "from 0 to 8000 Hz"),
        ({"channels": range(1, 17)}, "from 0 to 15"),
        ({"channels": [0] * 16}, "different numbers"),
        ({"conjugate": True}, "real samples"),
        ({"positions": None}, "--positions"),
        ({"positions": None, "shape": (4, 4)}, "--spacing"),
        ({"positions": np.random.default_rng(0).random((17, 3))}, "16 channels; expected 17"),
    ],
)
def test_what_is_missing_is_named(tmp_path, geometry, changes, message):
    with pytest.raises(ValueError, match=message):
        fm.load(written(tmp_path / "talk.wav"), **{"positions": geometry, **KEYWORDS, **changes})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xml", b'<?xml version="1.0"?><MicArray><pos x="1"', "cut off or damaged"),
        ("a.xml", b'<?xml version="1.0"?><MicArray/>', "no positions"),
        ("a.xml", b'<MicArray><pos x="1" y="0,5" z="0"/></MicArray>', "y of position 0"),
        ("a.wav", b"RIFF\0\0\0\0WAVEfmt ", "cut off or damaged"),
        ("a.wav", b"1 2 3", "does not begin as a .wav"),
        ("a.sigmf-meta", b"{}", "a.sigmf-data is missing"),
    ],
)
def test_broken_files(tmp_path, name, content, message):
    pytest.importorskip("soundfile"), pytest.importorskip("sigmf")
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        fm.load(tmp_path / name, **KEYWORDS)


@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_le"])
def test_sigmf_gives_its_own_band(tmp_path, datatype):
    pytest.importorskip("sigmf")
    rng, rate, center, length = np.random.default_rng(0), 4e8, 3.5e9, 4096
    array, place = fm.PlanarArray(4, 4, spacing=0.04), [0.6, 0.2, 0.1]
    columns = responses(array, place, center + np.fft.fftfreq(length, 1 / rate), 299_792_458)
    samples = np.fft.ifft(columns[..., 0].T * normal(rng, length), norm="ortho")
    parts = np.ascontiguousarray((samples + 0.1 * normal(rng, 16, length)).T).view(float)
    (1000 * parts).astype("<f4" if datatype == "cf32_le" else "<i2").tofile(
        tmp_path / "a.sigmf-data"
    )
    header = {"datatype": datatype, "sample_rate": rate, "num_channels": 16, "version": "1.0.0"}
    meta = {
        "global": {f"core:{name}": value for name, value in header.items()},
        "captures": [{"core:sample_start": 0, "core:frequency": center}],
        "annotations": [],
    }
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    recording = fm.load(tmp_path / "a.sigmf-meta", shape=(4, 4), spacing=0.04)
    assert recording.data.band == (3.3e9, 3.7e9)
    found = fm.locate(recording.data, recording.array, distance=(0.3, 3))
    assert len(found) == 1 and errors(found, place) < 0.01


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize("kind", ["snapshots", "one snapshot", "matrices", "samples", "link"])
def test_saved_and_loaded(tmp_path, suffix, kind):
    if suffix == ".h5":
        pytest.importorskip("h5py")
    data, link = bins(length=1 if kind == "one snapshot" else 20), None
    if kind == "matrices":
        matrices = data.snapshots @ data.snapshots.conj().mT / 20
        data = fm.Wideband.from_covariances(matrices, data.frequencies, num_snapshots=20)
    elif kind == "samples":
        data = fm.Wideband.from_samples(SAMPLES, 16000, window=256, **KEYWORDS)
    elif kind == "link":
        link = fm.RisLink(normal(np.random.default_rng(0), 12, 8, 16))
    fm.save(tmp_path / f"a{suffix}", fm.Recording(data, MICROPHONES, link))
    loaded = fm.load(tmp_path / f"a{suffix}")
    for name, value in data.__getstate__().items():
        assert np.array_equal(getattr(loaded.data, name), value), name
    assert np.array_equal(loaded.array.positions, MICROPHONES.positions)
    assert loaded.array.wavelength is None
    assert link is None or np.array_equal(loaded.link.matrix, link.matrix)


def test_a_bare_matrix_of_samples_and_pages_of_bins(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES.T)
    given = {"positions": MICROPHONES.positions, "wave_speed": 343}
    loaded = fm.load(tmp_path / "a.npy", band=(1000, 4000), sample_rate=16000, **given)
    assert np.array_equal(loaded.data.samples, SAMPLES)
    data = bins()
    np.savez(tmp_path / "b.npz", X=np.moveaxis(data.snapshots, 0, 2).conj(), f=data.frequencies)
    names = {"snapshots": "X", "frequencies": "f"}
    loaded = fm.load(tmp_path / "b.npz", variables=names, conjugate=True, **given)
    assert np.array_equal(loaded.data.snapshots, data.snapshots)


def test_memory_does_not_grow_with_the_recording(tmp_path, geometry):
    peaks = []
    for repeats in 1, 4, 16:
        path = written(tmp_path / f"{repeats}.wav", sound(length=8000 * repeats) / 10)
        tracemalloc.start()
        recording = fm.load(path, positions=geometry, **KEYWORDS)
        fm.locate(recording.data, recording.array, distance=REACH, num_sources=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize("group", [[1], [0, 2, 4]])
def test_the_command_in_the_office(recordings, tmp_path, capsys, group):
    office = np.load(recordings / "office_responses.npz")
    sent = np.random.default_rng(0).standard_normal((len(group), 1, 24000))
    heard = signal.fftconvolve(office["responses"][group], sent, axes=2).sum(axis=0)
    path, table = tmp_path / "office.wav", tmp_path / "line.csv"
    pytest.importorskip("soundfile").write(path, heard.T / np.abs(heard).max(), 16000)
    np.savetxt(table, office["positions"], delimiter=",")
    flags = "--band 1000 5000 --wave-speed 343 --distance 0.2 3 --elevation 0 0 --facing 1 0 0"
    found = located(capsys, path, "--positions", table, *flags.split())
    assert len(found) == len(group)
    gaps = np.linalg.norm(found[:, None] - office["sources"][group], axis=2)
    assert gaps.min(axis=0).max() < 0.15


@pytest.mark.parametrize(("name", "azimuths"), [("one_talker", [180]), ("two_talkers", [180, 225])])
def test_the_command_on_speech(recordings, tmp_path, capsys, name, azimuths):
    pytest.importorskip("soundfile")
    corners = 0.02285 * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])
    np.savetxt(table := tmp_path / "board.csv", corners, delimiter=",")
    flags = "--band 500 4000 --wave-speed 343 --distance 0.3 5"
    path = recordings / "speech" / f"{name}.wav"
    x, y, _ = located(capsys, path, "--positions", table, *flags.split()).T
    assert np.sort(np.degrees(np.arctan2(y, x)) % 360) == pytest.approx(azimuths, abs=10)
