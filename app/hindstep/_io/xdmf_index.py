"""The XML half of an XDMF time series, which is a whole document at every moment."""

import shutil
from html import escape
from pathlib import Path
from time import perf_counter

from hindstep._io.drafts import replacing
from hindstep._io.writing import writing

FORMAT = 1
_HEAD = f"""<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="3.0"><Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
<Information Name="hindstep_format" Value="{FORMAT}"/>
""".encode()
_TAIL = b"</Grid>\n</Domain></Xdmf>\n"
_PATIENCE = 20  # a swap copies and syncs the index, so swaps get at most a twentieth of the time


def data_item(location: str, shape: tuple[int, ...], kind: str = "Float", precision: int = 8) -> str:
    return (
        f'<DataItem Dimensions="{" ".join(map(str, shape))}" NumberType="{kind}" Precision="{precision}" '
        f'Format="HDF">{escape(location)}</DataItem>'
    )


def mesh_elements(cell_type: str, cells: str, shape: tuple[int, ...], points: str) -> str:
    return (
        f'<Topology TopologyType="{cell_type}" NumberOfElements="{shape[0]}" NodesPerElement="{shape[1]}">'
        f'{cells}</Topology>\n<Geometry GeometryType="XYZ">{points}</Geometry>\n'
    )


class Index:
    """`length` counts the bytes before the closing tags; give it back to go on from there."""

    def __init__(self, path: Path, length: int = 0) -> None:
        self._path, self.length = path, length
        self._waiting = [] if length else [_HEAD]
        self._next_swap, self.stale = 0.0, length > 0

    def add(self, time: float, mesh: str, attributes: dict[str, str]) -> None:
        fields = "".join(
            f'<Attribute Name="{escape(name)}" AttributeType="Scalar" Center="Node">{item}</Attribute>\n'
            for name, item in attributes.items()
        )
        grid = (
            f'<Grid Name="mesh" GridType="Uniform">\n<Time Value="{float(time)!r}"/>\n{mesh}{fields}</Grid>\n'
        )
        self._waiting.append(grid.encode())
        self.stale = True

    def publish(self, *, eagerly: bool = True) -> None:
        began = perf_counter()
        if not self.stale or not (eagerly or began >= self._next_swap):
            return
        added = b"".join(self._waiting)
        with writing(self._path), replacing(self._path) as draft:
            if self.length:
                shutil.copyfile(self._path, draft)
            with draft.open("r+b" if self.length else "wb") as file:
                file.seek(self.length)
                file.write(added + _TAIL)
                file.truncate()
        self.length, self._waiting, self.stale = self.length + len(added), [], False
        self._next_swap = began + _PATIENCE * (perf_counter() - began)
