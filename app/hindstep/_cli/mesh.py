"""`hindstep mesh`: describe a mesh file, or convert it for parallel reading."""

from __future__ import annotations

import argparse
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from hindstep._errors import InputError, located, on_root
from hindstep._io.drafts import replacing
from hindstep._mesh.domain import Domain, extent
from hindstep._mesh.files import read_domain, read_whole


def execute(args: argparse.Namespace) -> int:
    comm = MPI.COMM_WORLD
    path, facets = Path(args.file), args.facets and Path(args.facets)
    if args.convert:
        target = Path(args.convert)
        on_root(comm, lambda: _convert(path, facets, target, args.overwrite))
        # Describing the new file shows that it reads back.
        path, facets = target, None
    report = _report(read_domain(comm, path, facets=facets))
    if comm.rank == 0:
        print(json.dumps(report, indent=2) if args.json else _text(path, report))
        if args.convert and not args.json:
            print(f"\nWrote {path} and {path.with_suffix('.h5')}. Keep them together.")
    return 0


def _report(domain: Domain) -> dict[str, Any]:
    topology = domain.mesh.topology
    return {
        "dimension": topology.dim,
        "coordinates": domain.mesh.geometry.dim,
        "cell_type": topology.cell_name(),
        "order": domain.mesh.geometry.cmaps[0].degree,
        "cells": topology.index_map(topology.dim).size_global,
        "measure": domain.measure(),
        "extent": extent(domain.mesh),
        "convex": domain.is_convex(),
        "regions": {
            key: {
                "dimension": group.dimension,
                "measure": domain.measure(domain.locate(group)),
                "tag": group.tag,
            }
            for key, group in domain.regions.items()
        },
        "digest": domain.digest,
        "notes": domain.notes,
    }


def _text(path: Path, report: dict[str, Any]) -> str:
    space = (
        f" (in {report['coordinates']} coordinates)" if report["coordinates"] > report["dimension"] else ""
    )
    convex = {True: "yes", False: "no", None: "does not apply"}[report["convex"]]
    lines = [
        str(path),
        f"  dimension  {report['dimension']}{space}",
        f"  cells      {report['cells']} ({report['cell_type']}, order {report['order']})",
        f"  measure    {report['measure']:.10g}",
        f"  extent     {report['extent']}",
        f"  convex     {convex}",
        "",
    ]
    width = max(map(len, ["region", *report["regions"]]))
    if report["regions"]:
        lines.append(f"  {'region':{width}}  {'tag':>6}  dimension  measure")
    else:
        lines.append('  No regions. "boundary" is the whole boundary.')
    for key, region in report["regions"].items():
        tag = "" if region["tag"] is None else region["tag"]
        lines.append(f"  {key:{width}}  {tag:>6}  {region['dimension']:9}  {region['measure']:.10g}")
    return "\n".join([*lines, *(f"\nNote: {note}" for note in report["notes"])])


def _convert(path: Path, facets: Path | None, target: Path, overwrite: bool) -> None:
    from hindstep._mesh.converted import write

    with located(f"--convert {target}"):
        if target.suffix.lower() not in (".xdmf", ".xmf") or ":" in target.name:
            raise InputError("the name must end in .xdmf, and have no colon.")
        data = target.with_suffix(".h5")
        for file in filter(os.path.lexists, (target, data)):
            if any(source and _belongs_to(file, source) for source in (path, facets)):
                raise InputError(f"{file} is part of the input. Choose another name.")
            if not overwrite:
                raise InputError(f"{file} exists. Choose another name, or add --overwrite.")
    mesh = read_whole(path, facets)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target, shared=True) as index, replacing(data, shared=True) as arrays:
            write(mesh, index, arrays, data.name)
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"--convert {target}: it cannot be written ({error}). Choose another place."
        ) from None


def _belongs_to(file: Path, source: Path) -> bool:
    """Whether a file is the source, or a data file beside it that it names."""
    with suppress(OSError):
        is_neighbour = source.suffix.lower() in (".xdmf", ".xmf") and file.parent.samefile(source.parent)
        return file.samefile(source) or (is_neighbour and os.fsencode(file.name) in source.read_bytes())
    return False
