"""The code that redraws the paper's figures runs, and its numbers keep their order."""

import re

import pytest
from matplotlib.image import imread

from bench.figures.__main__ import main

pytestmark = pytest.mark.slow


def drawn(folder, number, *options):
    where = ["--out", str(folder), "--checkpoints", str(folder)]
    main(["--only", str(number), "--trials", "2", "--workers", "1", *where, *options])


@pytest.mark.parametrize("number", [3, 4])
def test_curves(number, tmp_path, capsys):
    drawn(tmp_path, number)
    assert imread(tmp_path / f"figure{number}.png").std() > 0.05
    rows = re.findall(r"(\S+e\S+) +(\S+e\S+) +\d+%  (.*)", capsys.readouterr().out)
    # The last point of the last sweep: paraxial waves, at the paper's usual power.
    nmse, bound = {name: float(error) for error, _, name in rows}, float(rows[-1][1])
    assert nmse["ours: locate"] < 10 * bound < nmse["published decoupled, ghosts ruled out"] < 1e-2


@pytest.mark.parametrize("number", [2, 5])
def test_spectra_as_a_publisher_takes_them(number, tmp_path, capsys):
    drawn(tmp_path, number, "--format", "pdf")
    assert b"Type3" not in (tmp_path / f"figure{number}.pdf").read_bytes()
    for errors in re.findall(r"locate: errors \(m\) (.*)", capsys.readouterr().out) or ["9"]:
        assert max(map(float, errors.split(", "))) < 0.01
