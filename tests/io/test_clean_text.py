"""The short cut for clean text is taken where it should be, and never changes a result."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fastmusic.io import formats, load
from fastmusic.io.clean_text import read_clean_table
from fastmusic.io.columns import matrix_in
from fastmusic.io.table import read_table


def by_hand(cell="{0.real!r}{0.imag:+}i", separator=",", end="\n", head=""):
    def write(path, values):
        rows = (separator.join(map(cell.format, row)) + end for row in values.tolist())
        path.write_bytes((head + "".join(rows)).encode("utf-8-sig"))

    return write


WRITERS = {
    "numpy": np.savetxt,
    "numpy with commas and a header": lambda p, x: np.savetxt(p, x, delimiter=",", header="run 7"),
    "pandas": lambda path, values: pd.DataFrame(values).to_csv(path),
    "pandas without index": lambda path, values: pd.DataFrame(values).to_csv(path, index=False),
    "matlab": by_hand(),
    "windows, with a title": by_hand(separator=";", end=";\r\n", head="Run 7\r\n\r\n"),
    "tabs": by_hand(separator="\t"),
    "pairs": by_hand(
        "{0.real!r},{0.imag!r}", head=",".join(f"I{n},Q{n}" for n in range(10)) + "\n"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_clean_files_take_the_short_cut(tmp_path, monkeypatch, snapshots, name):
    snapshots[2] = snapshots[:, 3] = 0
    WRITERS[name](tmp_path / "a.csv", snapshots)
    monkeypatch.delattr(formats, "read_table")
    assert_array_equal(load(tmp_path / "a.csv", shape=(3, 2), wavelength=1).data, snapshots)


def outcome(table):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            values = matrix_in(table)
        except ValueError as error:
            return str(error)
    return values.dtype, values.tolist(), [str(warning.message) for warning in caught]


NUMBERS = ["1+2j", "-.5-1e-3I", "(3+-4j)", "2.J", "0+0j", "0", "1", "2", "1.5", " 7e1i"]
ODD = ["(1.5)", "1++2j", "1+j", "1 + 2i", "1 +2j", "nan", "inf", "1e999", "", "1,5", "1,5+2i", "x"]
ODD += ["1_0", "0x10", "1d3", "(2j", "2j)", "1+2", "Total", '"1j"', "1j # a", "1j\x0c2j", "1j\t"]
TITLES = ["", "Run 7", "# a b c", "% 1, 2", "1.0e+03 *", "[", "sep=;", 'a "b']
HEADERS = ["0 1 2", "_ 0 1", "1 2 3", "re im x", "t a b", "ch1 ch0 ch2", "I Q", "n/a b c", "x 0 1"]


@st.composite
def texts(draw):
    separator, width = draw(st.sampled_from([*",;\t| ", ", "])), draw(st.integers(1, 3))
    cell = st.sampled_from(draw(st.sampled_from([NUMBERS, NUMBERS[:5], NUMBERS[5:9]])))
    rows = draw(st.lists(st.lists(cell, min_size=width, max_size=width), min_size=1, max_size=4))
    if draw(st.booleans()):
        rows = [[str(index), *row[1:]] for index, row in enumerate(rows)]
    if draw(st.booleans()):
        draw(st.sampled_from(rows))[draw(st.integers(0, width - 1))] = draw(st.sampled_from(ODD))
    if draw(st.booleans()):
        rows.insert(0, draw(st.sampled_from(HEADERS)).replace("_", "").split(" ")[:width])
    lines = draw(st.lists(st.sampled_from(TITLES), max_size=2)) + list(map(separator.join, rows))
    return draw(st.sampled_from(["\n", "\r\n", "\r", separator + "\n"])).join(lines).encode()


@settings(max_examples=500)
@given(texts())
def test_the_short_cut_agrees_with_the_general_reader(content):
    if (table := read_clean_table(content)) is not None:
        assert outcome(table) == outcome(read_table(content))


@pytest.mark.parametrize("cell", ["(1.5)", "1++2j", "nan", "1e999+1j", "", "1+2"])
def test_one_spoilt_cell_in_a_clean_file_is_named(tmp_path, cell):
    (tmp_path / "a.csv").write_text("1j,2j,3j\n" * 300 + f"1j,{cell},3j\n" + "1j,2j,3j\n" * 300)
    with pytest.raises(ValueError, match="line 301, column 2"):
        load(tmp_path / "a.csv", shape=(3, 1), wavelength=1)
