"""Channel responses in files, and at the command."""

import json

import numpy as np
import pytest

import fastmusic as fm
from fastmusic.cli import main
from tests.paths.channels import (
    DIRECT,
    FREQUENCIES,
    LENGTHS,
    PANEL,
    C,
    channel,
    in_packets,
    line_of_sight,
    noisy,
)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize("has_link", [False, True])
def test_what_is_saved_loads_as_it_was(tmp_path, suffix, has_link):
    if suffix == ".h5":
        pytest.importorskip("h5py")
    link = fm.RisLink(noisy(np.zeros((32, 4, 64)), 1)) if has_link else None
    values = in_packets(channel(), [0, 1e-8], 1) if has_link else channel()
    clock = "known" if has_link else "unknown"
    data = fm.ChannelResponse(values, FREQUENCIES, clock=clock, wave_speed=2e8)
    fm.save(tmp_path / f"a{suffix}", fm.Recording(data, PANEL, link))
    loaded = fm.load(tmp_path / f"a{suffix}")
    assert np.array_equal(loaded.data.values, values)
    assert np.array_equal(loaded.data.frequencies, FREQUENCIES)
    assert (loaded.data.clock, loaded.data.wave_speed) == (clock, 2e8)
    assert np.array_equal(loaded.array.positions, PANEL.positions)
    assert loaded.array.wavelength is None
    if has_link:
        assert np.array_equal(loaded.link.matrix, link.matrix)


def test_another_programs_names_axes_numbering_and_sign(tmp_path):
    values = channel()
    theirs = values.reshape(32, 8, 8).transpose(0, 2, 1)[..., ::-1].reshape(32, 64)
    np.savez(tmp_path / "a.npz", H=theirs.T.conj(), f=FREQUENCIES)
    loaded = fm.load(
        tmp_path / "a.npz",
        variables={"response": "H", "frequencies": "f"},
        shape=(8, 8),
        spacing=0.042,
        numbering="columns-from-top",
        conjugate=True,
        clock="known",
    )
    assert np.array_equal(loaded.data.values, values) and loaded.data.clock == "known"


def test_settings_of_another_kind_of_data_are_refused(tmp_path):
    fm.save(tmp_path / "a.npz", fm.Recording(fm.ChannelResponse(channel(), FREQUENCIES), PANEL))
    with pytest.raises(ValueError, match="band does not apply"):
        fm.load(tmp_path / "a.npz", band=(1, 2))
    fm.save(tmp_path / "b.npz", fm.Recording(channel().T, fm.PlanarArray(8, 8, wavelength=0.1)))
    with pytest.raises(ValueError, match="clock is for a channel response"):
        fm.load(tmp_path / "b.npz", clock="known")


@pytest.mark.parametrize("more", [[], ["--search", "3d", "--grid", "5", "5", "5"], ["--plot"]])
def test_the_command(tmp_path, capsys, more):
    if more == ["--plot"]:
        pytest.importorskip("matplotlib")
        more = [*more, str(tmp_path / "a.png")]
    values = noisy(line_of_sight(frequencies=FREQUENCIES[::8]), 1e-3)
    np.savez(
        tmp_path / "a.npz", response=values, frequencies=FREQUENCIES[::8], positions=PANEL.positions
    )
    main(
        [
            "locate",
            str(tmp_path / "a.npz"),
            "--distance",
            "1",
            "5",
            "--clock",
            "known",
            "--json",
            *more,
        ]
    )
    (found,) = json.loads(capsys.readouterr().out)["sources"]
    assert [found[axis] for axis in "xyz"] == pytest.approx(DIRECT, abs=0.01)
    assert found["delay"] * C == pytest.approx(LENGTHS[0], abs=0.01)
