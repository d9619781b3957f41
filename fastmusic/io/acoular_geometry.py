"""Acoular's XML file of microphone positions."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from .variables import Variable, damage_reported


def is_xml(start: bytes) -> bool:
    """In UTF-8 or UTF-16, with or without a byte order mark."""
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return text.startswith((b"<?xml", b"<MicArray", b"<!--"))


def geometry_variables(path: Path) -> list[Variable]:
    """Each `pos` element gives x, y and z as attributes."""
    with damage_reported("XML"):
        elements = list(ElementTree.parse(path).iterfind(".//{*}pos"))
    if not elements:
        raise ValueError('found no positions; expected elements such as <pos x="0" y="0" z="0"/>')
    positions = np.empty((len(elements), 3))
    for index, element in enumerate(elements):
        for axis, name in enumerate("xyz"):
            try:
                positions[index, axis] = float(element.get(name, ""))
            except ValueError:
                raise ValueError(
                    f"{name} of position {index} (counting from 0) is {element.get(name)!r}; "
                    "expected a number"
                ) from None
    return [Variable("positions", positions.shape, lambda: positions)]
