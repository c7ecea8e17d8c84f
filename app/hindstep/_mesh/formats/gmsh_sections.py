"""The sections of an MSH file, and the numbers in them, as text or binary."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict

import numpy as np

from hindstep._errors import InputError

HEADING = re.compile(rb"\s*\$(\w+)[ \t]*\r?\n")
REMEDY = "Export it again from Gmsh, in format 4.1 or 2.2."


class Numbers:
    """A cursor over numbers. Their kinds are "int", "size" and "real"."""

    def __init__(self, data: bytes, types: dict[str, np.dtype] | None) -> None:
        self.types, self.position = types, 0
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            self.data = np.frombuffer(data, np.uint8) if types else np.fromstring(data, sep=" ")

    def peek(self, kind: str, count: int) -> np.ndarray:
        """The next numbers; fewer at the end."""
        if self.types:
            size = self.types[kind].itemsize
            count = min(count, (len(self.data) - self.position) // size)
            values = self.data[self.position : self.position + count * size].view(self.types[kind])
        else:
            values = self.data[self.position : self.position + count]
        return values.astype(float if kind == "real" else np.int64)

    def take(self, kind: str, count: int) -> np.ndarray:
        if count < 0 or len(values := self.peek(kind, count)) != count:
            raise InputError(f"a section holds less than it announces. {REMEDY}")
        self.position += count * (self.types[kind].itemsize if self.types else 1)
        return values

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def finish(self) -> None:
        rest = self.data[self.position :]
        if rest.tobytes().strip() if self.types else len(rest):
            raise InputError(f"a section holds more than it announces. {REMEDY}")


class Sections:
    def __init__(self, data: bytes) -> None:
        self.bodies: dict[str, list[bytes]] = defaultdict(list)
        position = 3 if data.startswith(b"\xef\xbb\xbf") else 0
        while heading := HEADING.match(data, position):
            name = heading[1].decode()
            end = data.find(b"$End" + heading[1], heading.end())
            if end < 0:
                raise InputError(f"the file is cut short in ${name}. Copy or export it again.")
            if not name.endswith("Data"):
                self.bodies[name].append(data[heading.end() : end])
            position = end + len(f"$End{name}")
        if "MeshFormat" not in self.bodies:
            raise InputError(
                f"this is not a Gmsh mesh: it has no $MeshFormat. Scripts are never run. {REMEDY}"
            )
        if data[position:].strip():
            raise InputError(f"the file has stray text or is cut short after byte {position}. {REMEDY}")

        line, _, one = self.bodies["MeshFormat"][0].partition(b"\n")
        self.version, binary, size = line.decode("latin-1").split()
        if self.version not in ("2", "2.0", "2.1", "2.2", "4.1"):
            raise InputError(f"Gmsh format {self.version[:20]} is not read. {REMEDY}")
        order = "<" if one.startswith(b"\x01") else ">"
        kinds = {"int": "i4", "size": "u4" if size == "4" else "u8", "real": "f8"}
        self.types = {k: np.dtype(order + code) for k, code in kinds.items()} if binary == "1" else None

    def numbers(self, name: str) -> list[Numbers]:
        return [Numbers(body, self.types) for body in self.bodies[name]]

    def counted(self, name: str) -> list[tuple[int, Numbers]]:
        """Sections of format 2, whose first line is a count in text."""
        parts = [body.partition(b"\n") for body in self.bodies[name]]
        return [(int(count), Numbers(rest, self.types)) for count, _, rest in parts]
