"""Text files give the clean file's numbers, or a message that names the cause."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fastmusic.io import LayoutWarning
from fastmusic.io.columns import matrix_in, positions_in
from fastmusic.io.spelling import parse_number
from fastmusic.io.table import read_table

POSITIONS = [[0.5, -1.25, 2.0], [1.5, 0.25, -3.0], [-2.5, 4.75, 0.0], [7.0, 0.5, 0.125]]
MATRIX = [[1.5 + 2j, -3 - 0.25j, 4j], [0.5 - 1j, 2 + 1j, -7.5 + 3j]]
quick = settings(derandomize=True, deadline=None, max_examples=120, database=None)


def positions_of(text):
    return positions_in(read_table(text.encode()))


def matrix_of(text):
    return matrix_in(read_table(text.encode()))


def lines(layout):
    return "".join(
        layout.format(n=n, x=x, y=y, z=z) + "\n" for n, (x, y, z) in enumerate(POSITIONS, start=1)
    )


CLEAN = lines("{x},{y},{z}")


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[(cell, 1 + 2j) for cell in ("1+2i", "1 + 2j", "(1+2j)", "1+2*I", "1+j2", "1.+2.J")],
        *[(cell, 1 - 2j) for cell in ("1-2i", "(1+-2j)", "1 - i*2", "10e-1-0.2E+1i")],
        *[("1-i", 1 - 1j), ("-2.5j", -2.5j), ("1e+2j", 100j), ("1,5-2,5i", 1.5 - 2.5j)],
        *[("1.5D+01", 15), ("+.5", 0.5)],
        *[(cell, None) for cell in ("i", "j2", "(1.5)", "(1,2)", "1_0", "1+2", "1.2.3", "2-", "")],
    ],
)
def test_spellings(cell, value):
    assert parse_number(cell) == value


POSITION_FILES = {
    "title": "Array 2 of 3\n\n" + lines("{x} {y} {z}"),
    "title above a header": "Array 8 x 8\nx y z\n" + lines("{x} {y} {z}"),
    "metadata": "Exported,2024-01-02\nRows,4\n4\nx,y,z\n" + CLEAN,
    "columns reordered": "Z,X,Y\n" + lines("{z},{x},{y}"),
    "numpy's header": "# z y x\n" + lines("{z} {y} {x}"),
    "labels and extras": "name,x,y,z,gain\n" + lines("mic {n},{x},{y},{z},0.9"),
    "labels without header": lines("mic {n}\t{x}\t{y}\t{z}"),
    "index without header": lines("{n} {x} {y} {z}"),
    "index named #": "#,z,y,x\n" + lines("{n},{z},{y},{x}"),
    "pandas": ",0,1,2\n" + lines("{n},{x},{y},{z}"),
    "pandas without index": "0,1,2\n" + CLEAN,
    "R": '"z" "y" "x"\n' + lines('"{n}" {z} {y} {x}'),
    "surveyor": "Northing,Easting,Height\n" + lines("{y},{x},{z}"),
    "excel": "sep=;\nx;y;z;\n" + lines("{x};{y};{z};").replace(".", ",") + ";;;\n",
    "quoted decimal commas": lines('"{x}","{y}","{z}"').replace(".", ","),
    "spaced decimal commas": lines("{x} {y} {z}").replace(".", ","),
    "typographic minus": CLEAN.replace("-", "−"),
    "trailing comments": lines("{x} {y} {z}  # element {n}"),
    "matlab literal": "[" + lines("{x} {y} {z};").rstrip(";\n") + "];",
    "numpy print": str(np.array(POSITIONS)),
    "axes as rows": "z,2,-3,0,0.125\nx,0.5,1.5,-2.5,7\ny,-1.25,0.25,4.75,0.5",
    "row of dashes": "x,y,z\n-,-,-\n" + CLEAN,
}


@pytest.mark.parametrize("name", POSITION_FILES)
def test_positions_as_people_save_them(name):
    values, unit = positions_of(POSITION_FILES[name])
    assert values.tolist() == POSITIONS and unit is None


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("x (mm) y (mm) z (mm)", "mm"),
        ("X_cm Y_cm Z_cm", "cm"),
        ("x y z\n[in] [in] [in]", "in"),
        ("x/λ y/λ z/λ", "wavelengths"),
        ("PosX PosY PosZ\nm m m", "m"),
    ],
)
def test_units_in_the_header(header, unit):
    values, found = positions_of(header + "\n" + lines("{x} {y} {z}"))
    assert values.tolist() == POSITIONS and found == unit


def test_two_named_columns_choose_their_plane():
    assert positions_of("y,z\n1.5,2\n3,4")[0].tolist() == [[0, 1.5, 2], [0, 3, 4]]


BAD_POSITIONS = {
    "no table of numbers": "x,y,z\n",
    r"line 1, column 2 holds 'abc'": "1.0,abc,2.0\n" + CLEAN,
    r"line 1, column 2 holds 'b'": "1.0,b,c\n" + CLEAN,
    r"line 1, column 1 holds '#DIV/0!'": "#DIV/0!,1,2\n" + CLEAN,
    r"line 1, column 1 holds 'n/a'": "n/a,n/a,n/a\n" + CLEAN,
    r"line 5, column 3 is empty": CLEAN + "1.0,2.0",
    r"column 3 \('z'\) is empty": "x,y,z\n" + lines("{x},{y},"),
    r"line 5, column 1 holds 'nan'": CLEAN + "nan,1,2",
    r"holds '1e999'": CLEAN + "1e999,1,2",
    r"line 1, column 3 holds '\(2.0\)'": lines("{x},{y},({z})"),
    r"holds '2.0m'": lines("{x},{y},{z}m"),
    "line 5 has 4 cells": CLEAN + "1,2,3,4",
    "summary row": lines("mic{n},{x},{y},{z}") + "Total,6.5,4.25,-0.875",
    "decimals or thousands": "1,250;0;3\n2,500;1;4",
    "one decimal mark": "1,250;0.5;3\n2,5;1;4",
    "counts the rows": lines("{n},{x},{y}"),
    "may be the third": "x,y,depth\n" + CLEAN,
    "not a Cartesian": "azimuth,elevation,radius\n" + CLEAN,
    "unknown unit": "x (yd),y (yd),z (yd)\n" + CLEAN,
    "mixes m and mm": "x (m),y (m),z (mm)\n" + CLEAN,
    "name the x axis": "x1,x2,y\n" + CLEAN,
    "common factor": "1.0e+03 *\n\n" + lines("{x} {y} {z}"),
    "format is not known": "\x00\x01\x02" * 20,
}


@pytest.mark.parametrize("message", BAD_POSITIONS)
def test_doubtful_positions_are_refused(message):
    with pytest.raises(ValueError, match=message):
        positions_of(BAD_POSITIONS[message])


@pytest.mark.parametrize(
    "text",
    [
        "1.5 + 2i   -3 - 0.25i   0 + 4i\n0.5 - 1i   2 + 1i   -7.5 + 3i",
        ",0,1,2\n0,(1.5+2j),(-3-0.25j),4j\n1,(0.5-1j),(2+1j),(-7.5+3j)",
        "0,1,2\n(1.5+2j),(-3-0.25j),4j\n(0.5-1j),(2+1j),(-7.5+3j)",
        "time (s),a,b,c\n0.0,1.5+2i,-3-0.25i,4i\n0.1,0.5-i,2+i,-7.5+3i",
        "ch1;1,5+2i;-3-0,25i;4i\nch2;0,5-1i;2+1i;-7,5+3i",
        "I1,Q1,I2,Q2,I3,Q3\n1.5,2,-3,-0.25,0,4\n0.5,-1,2,1,-7.5,3",
        "re0,re1,re2,im0,im1,im2\n1.5,-3,0,2,-0.25,4\n0.5,2,-7.5,-1,1,3",
    ],
)
def test_snapshots_as_people_save_them(text):
    assert matrix_of(text).tolist() == MATRIX


def test_a_dead_element_may_be_plain_zeros():
    assert matrix_of("0,1+2j\n0,3j").tolist() == [[0, 1 + 2j], [0, 3j]]
    assert matrix_of("0,0\n1j,3j").tolist() == [[0, 0], [1j, 3j]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.25,1+2j,3j\n0.5,2j,4j", "column 1 holds real numbers among complex"),
        ("1 +2j 3 -4j\n5 +6j 9 -8j", "real numbers among complex"),
        ("re1,im2\n1,2\n3,4", "do not pair"),
    ],
)
def test_doubtful_snapshots_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        matrix_of(text)


def test_labels_out_of_order_are_pointed_out():
    with pytest.warns(LayoutWarning, match="rows are labelled out of order"):
        positions_of("id,x,y\nm2,0.5,1\nm1,1.5,2\nm3,2,2")
    with pytest.warns(LayoutWarning, match="columns are labelled out of order"):
        matrix_of("ch1,ch0\n1j,2j\n3j,4j")
    with pytest.warns(LayoutWarning, match="columns are labelled out of order"):
        matrix_of("I2,Q2,I1,Q1\n1,2,3,4\n5,6,7,8")


@st.composite
def dressed(draw, rows, header):
    """The bytes of a file of these cells, in one of the usual styles."""
    separator = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   ", " | "]))
    quote = draw(st.sampled_from(["{}", '"{}"']))
    mark = draw(st.sampled_from(".,")) if "," not in separator else "."
    text = [separator.join(quote.format(cell.replace(".", mark)) for cell in row) for row in rows]
    if draw(st.booleans()):
        text.insert(0, draw(st.sampled_from(["", "# "])) + separator.join(header))
    for extra in draw(st.lists(st.sampled_from(["", "  ", "# note 1, 2", "% été"]), max_size=3)):
        text.insert(draw(st.integers(1, len(text))), extra)
    text = draw(st.sampled_from([[], ["Mesures", ""], ["Run 7 on 2024-03-01"]])) + text
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return (end.join(text) + draw(st.sampled_from(["", end]))).encode(encoding)


reals = st.floats(-1e30, 1e30)
real_spellings = st.sampled_from(["{:.17e}", "{:+.17E}"])


@quick
@given(arrays(float, st.tuples(st.integers(2, 3), st.just(3)), elements=reals), st.data())
def test_any_positions_in_any_style_read_back_exactly(values, data):
    spelling = data.draw(real_spellings)
    rows = [[spelling.format(value) for value in row] for row in values]
    content = data.draw(dressed(rows, data.draw(st.sampled_from(["xyz", "XYZ"]))))
    np.testing.assert_array_equal(positions_in(read_table(content))[0], values)


@quick
@given(
    arrays(float, st.tuples(st.integers(2, 5), st.integers(3, 5), st.just(2)), elements=reals),
    st.data(),
)
def test_any_snapshots_in_any_style_read_back_exactly(parts, data):
    layout = data.draw(st.sampled_from(["{}{}{}i", "{} {} {}j", "({}{}{}j)", "{}{}{}J"]))
    number = data.draw(st.sampled_from(["{!r}", "{:.17e}"])).format
    rows = [
        [layout.format(number(a), "-" if b < 0 else "+", number(abs(b))) for a, b in row]
        for row in parts.tolist()
    ]
    content = data.draw(dressed(rows, [f"t{n}" for n in range(parts.shape[1])]))
    np.testing.assert_array_equal(matrix_in(read_table(content)), parts @ [1, 1j])


@quick
@given(st.integers(0, 3), st.integers(0, 2), st.sampled_from(["", "x", "1.2.3", "--", "3 m"]))
def test_one_spoilt_cell_is_never_passed_over(row, column, cell):
    cells = [[str(value) for value in place] for place in POSITIONS]
    cells[row][column] = cell
    with pytest.raises(ValueError, match=f"line {row + 1}"):
        positions_of("\n".join(map(",".join, cells)))


@settings(quick, max_examples=300)
@given(
    st.binary(max_size=40) | st.text('0123.,;+-eijxyz#"()[] \t\n\n', max_size=40).map(str.encode)
)
def test_any_bytes_give_finite_numbers_or_a_one_line_error(content):
    for read in (matrix_in, lambda table: positions_in(table)[0]):
        try:
            with warnings.catch_warnings(action="ignore", category=LayoutWarning):
                values = read(read_table(content))
        except ValueError as error:
            assert type(error) is ValueError and "\n" not in str(error)
        else:
            assert values.ndim == 2 and np.isfinite(values).all()
