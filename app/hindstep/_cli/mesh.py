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
from hindstep._mesh.domain import Domain, LazyRegion, describe_extent
from hindstep._mesh.files import read_domain, read_whole

XDMF_SUFFIXES = (".xdmf", ".xmf")


def execute(args: argparse.Namespace) -> int:
    """Print a report on a mesh file, after converting it if asked to, and return the exit status."""
    comm = MPI.COMM_WORLD
    path = Path(args.file)
    facets = Path(args.facets) if args.facets else None
    if args.convert:
        target = Path(args.convert)
        on_root(comm, lambda: _convert(path, facets, target, args.overwrite))
        # Describing the new file shows that it reads back.
        path = target
        facets = None
    report = _build_report(read_domain(comm, path, facets=facets))
    if comm.rank == 0:
        print(json.dumps(report, indent=2) if args.json else _format_report(path, report))
        if args.convert and not args.json:
            print(f"\nWrote {path} and {path.with_suffix('.h5')}. Keep them together.")
    return 0


def _build_report(domain: Domain) -> dict[str, Any]:
    """Return the facts about a mesh that the command prints, as JSON-ready values. This is collective."""
    topology = domain.mesh.topology
    return {
        "dimension": topology.dim,
        "coordinates": domain.mesh.geometry.dim,
        "cell_type": topology.cell_name(),
        "order": domain.mesh.geometry.cmaps[0].degree,
        "cells": topology.index_map(topology.dim).size_global,
        "measure": domain.measure(),
        "extent": describe_extent(domain.mesh),
        "convex": domain.is_convex(),
        "regions": {key: _describe_region(domain, region) for key, region in domain.regions.items()},
        "digest": domain.digest,
        "notes": domain.notes,
    }


def _describe_region(domain: Domain, region: LazyRegion) -> dict[str, Any]:
    return {
        "dimension": region.dimension,
        "measure": domain.measure(domain.locate(region)),
        "tag": region.tag,
    }


def _format_report(path: Path, report: dict[str, Any]) -> str:
    """Return a report as text: the mesh, a table of its regions, and the notes."""
    is_embedded = report["coordinates"] > report["dimension"]
    embedding = f" (in {report['coordinates']} coordinates)" if is_embedded else ""
    convex = {True: "yes", False: "no", None: "does not apply"}[report["convex"]]
    lines = [
        str(path),
        f"  dimension  {report['dimension']}{embedding}",
        f"  cells      {report['cells']} ({report['cell_type']}, order {report['order']})",
        f"  measure    {report['measure']:.10g}",
        f"  extent     {report['extent']}",
        f"  convex     {convex}",
        "",
    ]
    lines += _format_regions(report["regions"])
    lines += [f"\nNote: {note}" for note in report["notes"]]
    return "\n".join(lines)


def _format_regions(regions: dict[str, dict[str, Any]]) -> list[str]:
    """Return the lines of the table of regions."""
    if not regions:
        return ['  No regions. "boundary" is the whole boundary.']
    width = max(map(len, ["region", *regions]))
    lines = [f"  {'region':{width}}  {'tag':>6}  dimension  measure"]
    for key, region in regions.items():
        tag = "" if region["tag"] is None else region["tag"]
        lines.append(f"  {key:{width}}  {tag:>6}  {region['dimension']:9}  {region['measure']:.10g}")
    return lines


def _convert(path: Path, facets: Path | None, target: Path, overwrite: bool) -> None:
    """Read a mesh on this rank alone, and write it as `target` with an HDF5 file beside it."""
    from hindstep._mesh.converted import write

    with located(f"--convert {target}"):
        if target.suffix.lower() not in XDMF_SUFFIXES or ":" in target.name:
            raise InputError("the name must end in .xdmf, and have no colon.")
        hdf5_target = target.with_suffix(".h5")
        sources = [path, facets] if facets else [path]
        for output in (target, hdf5_target):
            _check_output(output, sources, overwrite)
    mesh = read_whole(path, facets)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target, shared=True) as xml_draft, replacing(hdf5_target, shared=True) as hdf5_draft:
            write(mesh, xml_draft, hdf5_draft, hdf5_target.name)
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"--convert {target}: it cannot be written ({error}). Choose another place."
        ) from None


def _check_output(output: Path, sources: list[Path], overwrite: bool) -> None:
    """Raise an InputError if writing `output` would replace an input, or any file without `overwrite`."""
    if not os.path.lexists(output):
        return
    if any(_belongs_to(output, source) for source in sources):
        raise InputError(f"{output} is part of the input. Choose another name.")
    if not overwrite:
        raise InputError(f"{output} exists. Choose another name, or add --overwrite.")


def _belongs_to(file: Path, source: Path) -> bool:
    """Return whether a file is the source itself, or a data file beside it that the source names."""
    with suppress(OSError):
        is_beside_xdmf = source.suffix.lower() in XDMF_SUFFIXES and file.parent.samefile(source.parent)
        return file.samefile(source) or (is_beside_xdmf and os.fsencode(file.name) in source.read_bytes())
    return False
