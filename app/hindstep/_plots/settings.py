"""This module reads what the pictures need to know of the case, from the copy in the run's folder."""

import tomllib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Settings:
    """`flux_fields` has the field of each flux that is a rate, or None for a flux that names no field."""

    flux_fields: dict[str, str | None] = field(default_factory=dict)
    extremes: list[str] = field(default_factory=list)
    switches: list[str] = field(default_factory=list)
    is_steady: bool = False
    cut: str | None = None


def read_settings(path: Path) -> Settings:
    """Return the settings of a case file. If it cannot be read, the pictures do without."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        case = tomllib.loads(path.read_text("utf-8"))
        rates = [flux for flux in case.get("flux", []) if not flux.get("cumulative")]
        return Settings(
            flux_fields={flux["name"]: flux.get("field") for flux in rates},
            extremes=[extreme["name"] for extreme in case.get("extreme", [])],
            switches=list(case.get("switches", {})),
            is_steady=bool(case.get("time", {}).get("steady")),
            cut=next((str(output["cut"]) for output in case.get("output", []) if "cut" in output), None),
        )
    return Settings()
