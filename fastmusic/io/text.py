"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import re
import statistics
import unicodedata
from dataclasses import dataclass

from .spelling import SPREADSHEET_ERROR, close_up_complex, parse_number

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:[#%]+|//|```)")
_TRAILING_COMMENT = re.compile(r"(?<=[\d.ij)])\s+[#%]\s.*")
_WORD = re.compile(r'"([^"]*)"|(\([^()]*\)(?!\S)|\S+)')
SPACES = " "
_SAMPLE_LINES = 25


@dataclass(frozen=True)
class Row:
    """The cells of one line, without the empty ones at its end."""

    line: int
    cells: list[str]
    is_comment: bool = False


def rows_in(text: str, separator: str | None = None) -> list[Row]:
    """Every row that holds anything, comments too: NumPy writes a header as a comment."""
    lines, comments = [], {}
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        if mark := _COMMENT.match(line):
            comments[number], line = line[mark.end() :], ""
        lines.append(_without_matrix_syntax(_TRAILING_COMMENT.sub("", line)))
    separator = separator or _choose_separator(lines)
    rows = _split(lines, separator)
    for number, comment in comments.items():
        own_separator = separator if separator in comment else SPACES
        rows += [Row(number, row.cells, True) for row in _split([comment], own_separator)]
    return sorted(rows, key=lambda row: row.line)


def decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    # Numbers are ASCII in every older code page, so a wrong guess spoils only titles and labels.
    text = content.decode(encoding, errors="replace")
    start = text[:4096]
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > 2 + len(start) // 100:
        raise ValueError("the format is not known; expected .npz, .npy, .mat, HDF5 or text")
    if text.isascii():
        return text.rstrip("\x1a")
    # Only wide digits and odd spaces are folded: NFKC on all would turn 10² into 102.
    text = re.sub(r"[\uff01-\uff5e]|[^\S\x00-\x7f]", lambda m: _folded(m[0]), text)
    return text.translate(_LOOKALIKES)


def _folded(character: str) -> str:
    return unicodedata.normalize("NFKC", character)


def _without_matrix_syntax(line: str) -> str:
    """`[1 2 3;` as `1 2 3`: a matrix as MATLAB or NumPy prints it."""
    line = line.rstrip().removesuffix(";")
    if line.count("[") != line.count("]") or line.lstrip().startswith("["):
        return line.lstrip(" [").rstrip(",]")
    return line


def _choose_separator(lines: list[str]) -> str:
    with_digits = [line for line in lines if re.search(r"\d", line)]
    sample = with_digits[-_SAMPLE_LINES:]

    def numbers(separator: str) -> list[list[str]]:
        rows = (row for line in sample for row in _split([line], separator))
        return [[cell for cell in row.cells if parse_number(cell) is not None] for row in rows]

    for separator in "\t;|":
        if any(separator in line for line in sample):
            counts = [len(row) for row in numbers(separator) if row]
            if counts and statistics.median_high(counts) >= 2:
                return separator
    if not any("," in line for line in sample):
        return SPACES

    def digits_read(separator: str) -> int:
        counts = [len(re.findall(r"\d", "".join(row))) for row in numbers(separator)]
        return statistics.median_high(counts or [0])

    # A comma either separates or marks decimals. The right reading loses the fewest digits.
    return max((",", SPACES), key=digits_read)


def _split(lines: list[str], separator: str) -> list[Row]:
    if separator == SPACES:
        numbered = [
            (number, [quoted or bare for quoted, bare in _WORD.findall(close_up_complex(line))])
            for number, line in enumerate(lines, start=1)
        ]
    else:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            numbered = [(reader.line_num, cells) for cells in reader]
        except csv.Error as error:
            raise ValueError(
                f"line {reader.line_num} cannot be split into cells ({error}); "
                "look for a quote that is not closed"
            ) from error
    rows = []
    for number, cells in numbered:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows
