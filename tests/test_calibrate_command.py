import json

import numpy as np
import pytest

import fastmusic as fm
from fastmusic.cli import main

GAINS = np.exp(2j * np.pi * np.random.default_rng(0).random(30))
PLACES = [[5.0, 1, 0.5], [4.0, -2, 2]]
ARRAY = ["--shape", "6", "5", "--wavelength", "1"]
AT = ["--at", "5", "1", "0.5"]


def snapshots(places, gains=GAINS):
    true = fm.PlanarArray(6, 5, wavelength=1, gains=gains)
    return fm.simulate(true, places, snr_db=35, num_snapshots=100, seed=0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", snapshots(PLACES[0]))
    np.save("b.npy", snapshots(PLACES[1]))


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "csv"])
@pytest.mark.parametrize("is_foreign", [False, True])
def test_locate_reads_what_it_writes(suffix, is_foreign, capsys):
    options = ARRAY + ["--conjugate", "--numbering", "columns-from-top"] * is_foreign
    for name in ("a.npy", "b.npy") * is_foreign:
        np.save(name, np.load(name).conj().reshape(5, 6, -1)[::-1].swapaxes(0, 1).reshape(30, -1))
    assert main(["calibrate", "a.npy", *AT, "--output", f"g.{suffix}", *options]) == 0
    assert capsys.readouterr().out.startswith("30 gains, with standard errors of 0.")
    search = ["--gains", f"g.{suffix}", "--distance", "2", "9", "--json"]
    assert main(["locate", "b.npy", *search, *options]) == 0
    (found,) = json.loads(capsys.readouterr().out)["sources"]
    assert found["distance"] == pytest.approx(np.linalg.norm(PLACES[1]), abs=0.05)


def test_several_files_at_known_or_unknown_places(capsys):
    gains = np.where(np.arange(30) == 4, -1, 1)
    for name, place in zip(("a.npy", "b.npy"), PLACES, strict=True):
        np.save(name, snapshots(place, gains))
    for where in [*AT, "--at", "4", "-2", "2"], ["--distance", "2", "9"]:
        assert main(["calibrate", "a.npy", "b.npy", *where, "--output", "g.npy", *ARRAY]) == 0
        assert "flipped: 4 " in capsys.readouterr().out
        np.testing.assert_allclose(np.load("g.npy"), gains, atol=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--output", "g.npy"], "either"),
        (["b.npy", *AT, "--output", "g.npy"], "2 files and 1 --at"),
        ([*AT, "--output", "g.png"], "ending in"),
        ([*AT, "--output", "./a.npy"], "replace the recording"),
    ],
)
def test_bad_options(arguments, message, capsys):
    assert main(["calibrate", "a.npy", *arguments, *ARRAY]) == 2
    assert message in capsys.readouterr().err
