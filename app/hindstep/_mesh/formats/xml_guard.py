"""Guard against untrusted XML: an entity may stand for a short piece of text, and for nothing else."""

from __future__ import annotations

from pathlib import Path
from xml.parsers import expat

from hindstep._errors import InputError

MAX_ENTITY_LENGTH = 1000


def check_entities(path: Path) -> None:
    """Raise an InputError if an XML file declares an entity that is not short plain text.

    Only the start of the file is read, because declarations stand before the first element.
    """
    has_reached_element = False

    def check_declaration(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if is_parameter or value is None or "&" in value or len(value) > MAX_ENTITY_LENGTH:
            raise InputError(
                f"the XML entity '{name}' is not short plain text: entities may not read files or "
                "hold other entities. Write its text out."
            )

    def record_element(*_: object) -> None:
        nonlocal has_reached_element
        has_reached_element = True

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = check_declaration
    parser.StartElementHandler = record_element
    with path.open("rb") as file:
        try:
            while not has_reached_element:
                chunk = file.read(4096)
                if not chunk:
                    break
                parser.Parse(chunk)
        except expat.ExpatError as error:
            if not has_reached_element:  # later on, a VTU file may hold raw bytes
                raise InputError(f"this is not valid XML ({error}). Export the mesh again.") from None
