"""Reading text beside `np.loadtxt`, which checks nothing and is told the layout."""

import numpy as np
import pytest

import fastmusic as fm
from bench.jobs import best_of

# For each writer: the format of a cell, and whether there is a header and a column of row numbers.
STYLES = {
    "NumPy": ("(%.18e%+.18ej)", False),
    "MATLAB": ("%.5g%+.5gi", False),
    "pandas": ("(%r+%rj)", True),
}


def _write(path, snapshots, cell, is_labelled):
    rows = [[cell % (z.real, z.imag) for z in row] for row in snapshots.tolist()]
    if is_labelled:
        header = ["", *map(str, range(snapshots.shape[1]))]
        rows = [header] + [[str(index), *row] for index, row in enumerate(rows)]
    path.write_text("".join(",".join(row) + "\n" for row in rows).replace("+-", "-"))


@pytest.mark.parametrize("shape", [(64, 4000), (4000, 64)], ids=["wide", "long"])
@pytest.mark.parametrize("style", STYLES)
def test_complex_csv(style, shape, tmp_path, timed, show):
    cell, is_labelled = STYLES[style]
    snapshots = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    ours, theirs = tmp_path / "ours.csv", tmp_path / "theirs.csv"
    _write(ours, snapshots, cell, is_labelled)
    # NumPy reads no i, and is not charged for changing it.
    _write(theirs, snapshots, cell.replace("i", "j"), is_labelled)

    def load():
        return fm.load(ours, shape=(8, 8), wavelength=0.3, time_axis=int(shape[0] == 64)).data

    def peer():
        values = np.loadtxt(theirs, complex, delimiter=",", skiprows=int(is_labelled))
        return values[:, int(is_labelled) :]

    assert np.array_equal(load(), peer() if shape[0] == 64 else peer().T)
    seconds = timed(load, 3)
    rate = ours.stat().st_size / seconds / 1e6
    label = f"load, {style}'s CSV, {shape[0]} × {shape[1]}: {rate:.0f} MB/s; time over np.loadtxt"
    show(label, seconds / best_of(peer, 3), "×", most=3)
