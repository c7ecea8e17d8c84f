"""Split a Gmsh MSH file into its sections, and read the numbers in them from text or binary data."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict

import numpy as np

from hindstep._errors import InputError

HEADING = re.compile(rb"\s*\$(\w+)[ \t]*\r?\n")
REMEDY = "Export it again from Gmsh, in format 4.1 or 2.2."
UTF8_BOM = b"\xef\xbb\xbf"
VERSIONS = ("2", "2.0", "2.1", "2.2", "4.1")


class NumberCursor:
    """Reads the numbers of one section in order.

    A number is of the kind "int", "size" or "real". `dtypes` gives the type of each kind in
    a binary file, and is None for a text file.
    """

    def __init__(self, body: bytes, dtypes: dict[str, np.dtype] | None) -> None:
        self.is_binary = dtypes is not None
        self._dtypes = dtypes
        self._position = 0  # counts bytes in binary data, and numbers in text
        # Some versions of NumPy only warn of text that is not a number.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            self._data = np.frombuffer(body, np.uint8) if dtypes else np.fromstring(body, sep=" ")

    def peek(self, kind: str, count: int) -> np.ndarray:
        """Return the next `count` numbers, or fewer at the end of the section, without moving on."""
        start = self._position
        if self._dtypes:
            dtype = self._dtypes[kind]
            count = min(count, (len(self._data) - start) // dtype.itemsize)
            values = self._data[start : start + count * dtype.itemsize].view(dtype)
        else:
            values = self._data[start : start + count]
        return values.astype(float if kind == "real" else np.int64)

    def take(self, kind: str, count: int) -> np.ndarray:
        """Return the next `count` numbers and move past them. Raise an InputError if there are fewer."""
        values = self.peek(kind, count) if count >= 0 else None
        if values is None or len(values) != count:
            raise InputError(f"a section holds less than it announces. {REMEDY}")
        self._position += count * (self._dtypes[kind].itemsize if self._dtypes else 1)
        return values

    def take_one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def take_rows(self, kind: str, row_count: int, width: int) -> np.ndarray:
        return self.take(kind, row_count * width).reshape(row_count, width)

    def take_int_list(self) -> np.ndarray:
        """Return the next list of integers, which its length precedes."""
        return self.take("int", self.take_one("size"))

    def check_exhausted(self) -> None:
        """Raise an InputError if anything but white space remains in the section."""
        rest = self._data[self._position :]
        has_more = bool(rest.tobytes().strip()) if self.is_binary else len(rest) > 0
        if has_more:
            raise InputError(f"a section holds more than it announces. {REMEDY}")


class Sections:
    """The sections of an MSH file. The constructor raises an InputError if the data is not such a file.

    Attributes:
        bodies: For each section name, the bytes between each $Name and its $EndName.
        version: The version of the format, as the file spells it.
        dtypes: The type of each kind of number in a binary file, or None for a text file.
    """

    def __init__(self, data: bytes) -> None:
        self.bodies = _split_sections(data)
        format_line, _, binary_one = self.bodies["MeshFormat"][0].partition(b"\n")
        self.version, file_type, size_bytes = format_line.decode("latin-1").split()
        if self.version not in VERSIONS:
            raise InputError(f"Gmsh format {self.version[:20]} is not read. {REMEDY}")
        self.dtypes: dict[str, np.dtype] | None = None
        if file_type == "1":
            # A binary file holds the integer 1 here, which shows its byte order.
            byte_order = "<" if binary_one.startswith(b"\x01") else ">"
            type_codes = {"int": "i4", "size": "u4" if size_bytes == "4" else "u8", "real": "f8"}
            self.dtypes = {kind: np.dtype(byte_order + code) for kind, code in type_codes.items()}

    def cursors(self, name: str) -> list[NumberCursor]:
        """Return a cursor for each section of this name."""
        return [NumberCursor(body, self.dtypes) for body in self.bodies[name]]

    def counted_cursors(self, name: str) -> list[tuple[int, NumberCursor]]:
        """Return a count and a cursor for each section of this name in a file of format 2.

        There the first line of a section is a count in text, even in a binary file.
        """
        cursors = []
        for body in self.bodies[name]:
            count, _, rest = body.partition(b"\n")
            cursors.append((int(count), NumberCursor(rest, self.dtypes)))
        return cursors


def _split_sections(data: bytes) -> dict[str, list[bytes]]:
    """Return the bodies of the sections by name, leaving out field data such as $NodeData."""
    bodies: dict[str, list[bytes]] = defaultdict(list)
    position = len(UTF8_BOM) if data.startswith(UTF8_BOM) else 0
    while heading := HEADING.match(data, position):
        name = heading[1].decode()
        end = data.find(b"$End" + heading[1], heading.end())
        if end < 0:
            raise InputError(f"the file is cut short in ${name}. Copy or export it again.")
        if not name.endswith("Data"):
            bodies[name].append(data[heading.end() : end])
        position = end + len(f"$End{name}")
    if "MeshFormat" not in bodies:
        raise InputError(f"this is not a Gmsh mesh: it has no $MeshFormat. Scripts are never run. {REMEDY}")
    if data[position:].strip():
        raise InputError(f"the file has stray text or is cut short after byte {position}. {REMEDY}")
    return bodies
