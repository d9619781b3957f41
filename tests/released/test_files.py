"""Released recordings open, and released checkpoints resume, whatever fields are added."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastmusic as fm
from fastmusic.simulation import estimators, montecarlo
from fastmusic.simulation.checkpoint import Checkpoint

FOLDER = Path(__file__).with_name("5efb590")
ANGLES = np.linspace(-1, 1, 30)
ON_A_GRID = {
    "estimators": ["music_3d", "paper.music_decoupled"],
    "grid": fm.SphericalGrid(ANGLES, ANGLES, np.linspace(1, 4, 10)),
}


@pytest.mark.parametrize("suffix", ["npz", "mat", "h5"])
def test_recording(suffix):
    recording = fm.load(FOLDER / f"recording.{suffix}")
    found = fm.locate(recording.data, recording.array, link=recording.link, distance=(1, 4))
    places = found.positions[found.positions[:, 0].argsort()]
    assert_allclose(places, [[1.2, 0.6, -0.7], [1.5, -0.9, 1.0]], atol=0.03)


@pytest.fixture
def resume(tmp_path, monkeypatch):
    def run_nothing(chunks, keep, tell):
        assert not chunks

    def resume(scene, name="sweep", values=(10, 20), **settings):
        path = shutil.copy(FOLDER / f"{name}.sqlite", tmp_path)
        return fm.sweep(scene, "snr_db", values, trials=4, checkpoint=path, **settings)

    monkeypatch.setattr(montecarlo, "runner_for", lambda executor: run_nothing)
    return resume


def test_checkpoints_run_no_trial(resume):
    rows = resume(fm.paper_scene(3)).rows
    assert_allclose([row.rmse for row in rows], [0.00674, 0.00215], atol=1e-5)
    rows = resume(fm.paper_scene(3), "sweep_grid", [10], **ON_A_GRID).rows
    assert [(row.estimator, row.trials) for row in rows] == [
        (name, 4) for name in ON_A_GRID["estimators"]
    ]


def test_a_new_field_of_scene_counts_only_away_from_its_default(resume):
    later = dataclasses.make_dataclass(
        "Scene", [("echoes", int, 0)], bases=(fm.Scene,), frozen=True
    )
    fields = vars(fm.paper_scene(3))
    assert len(resume(later(**fields)).rows) == 2
    with pytest.raises(ValueError, match="other settings: scene"):
        resume(later(**fields, echoes=1))


def test_a_private_class_may_be_renamed(resume, monkeypatch):
    renamed = type("_Named", (estimators._Search,), {"__module__": estimators.__name__})
    monkeypatch.setattr(estimators, "_Search", renamed)
    assert len(resume(fm.paper_scene(3)).rows) == 2


def test_a_new_attribute_of_array_counts_only_away_from_its_default(resume):
    class Later(fm.PlanarArray):
        __module__ = "fastmusic.arrays"

        def __init__(self, columns, rows, *, wavelength, pattern=None):
            super().__init__(columns, rows, wavelength=wavelength)
            vars(self)["pattern"] = pattern or "isotropic"

    def scene(**settings):
        array = Later(7, 7, wavelength=0.3, **settings)
        return dataclasses.replace(fm.paper_scene(3), array=array)

    assert len(resume(scene()).rows) == 2
    with pytest.raises(ValueError, match="other settings: scene"):
        resume(scene(pattern="cosine"))


def test_another_link_is_noticed(tmp_path):
    for _ in range(2):
        Checkpoint(tmp_path / "a.sqlite", {"link": fm.RisLink([[1, 1j]])})
    with pytest.raises(ValueError, match="other settings: link"):
        Checkpoint(tmp_path / "a.sqlite", {"link": fm.RisLink([[1, -1j]])})
