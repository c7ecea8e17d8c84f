"""XML from strangers: an entity may stand for a short piece of text, and for nothing else."""

from __future__ import annotations

from pathlib import Path
from xml.parsers import expat

from hindstep._errors import InputError


def check_entities(path: Path) -> None:
    """Read the declarations, which stand before the first element."""
    started = False

    def declared(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if is_parameter or value is None or "&" in value or len(value) > 1000:
            raise InputError(
                f"the XML entity '{name}' is not short plain text: entities may not read files or "
                "hold other entities. Write its text out."
            )

    def start(*_: object) -> None:
        nonlocal started
        started = True

    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = declared, start
    with path.open("rb") as file:
        try:
            while not started and (piece := file.read(4096)):
                parser.Parse(piece)
        except expat.ExpatError as error:
            if not started:  # later on, a VTU file may hold raw bytes
                raise InputError(f"this is not valid XML ({error}). Export the mesh again.") from None
