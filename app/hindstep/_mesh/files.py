"""Mesh files: choosing the reader, and turning whatever goes wrong into an `InputError`."""

from __future__ import annotations

import importlib
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hindstep._errors import HindstepError, InputError, collectively, located, on_root
from hindstep._mesh.arrays import MeshArrays
from hindstep._mesh.distribute import distribute, from_root
from hindstep._mesh.domain import Domain
from hindstep._mesh.formats.contents import Contents
from hindstep._mesh.limits import check_bytes, check_cells, check_refine
from hindstep._mesh.prepare import in_space, prepare
from hindstep._mesh.refine import subdivide

# Modules of `formats`, imported when they are needed. Other suffixes go to meshio.
READERS = {
    ".msh": "gmsh",
    ".msh2": "gmsh",
    ".msh4": "gmsh",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
    ".inp": "abaqus",
}
READERS |= dict.fromkeys([".e", ".exo", ".ex2", ".g"], "exodus")
SCRIPTS = (".geo", ".geo_unrolled", ".opt")


def read_domain(comm: MPI.Comm, path: Path, *, facets: Path | None = None, refine: int = 0) -> Domain:
    """Read a mesh, with facet tags from a second file, and refine it uniformly."""
    path = Path(path)
    check_refine(refine)
    if refine or facets or not (data := on_root(comm, lambda: _converted_data(path))):
        return distribute(
            comm, from_root(comm, lambda: _refined(path, read_whole(path, facets), int(refine)))
        )

    from hindstep._mesh.converted import read_share

    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    with collectively(comm), _reading(path):
        share, residue = read_share(data, comm.rank, comm.size, machines)
    _check_intact(path, comm.allreduce(residue))
    return distribute(comm, share)


def read_whole(path: Path, facets: Path | None = None) -> MeshArrays:
    """Read a mesh on this rank alone."""
    if data := _converted_data(path):
        from hindstep._mesh.converted import read_share

        with _reading(path):
            if facets:
                raise InputError("a converted mesh holds all its regions. Give the facets when converting.")
            mesh, residue = read_share(data, 0, 1, 1)
        _check_intact(path, residue)
        return mesh
    contents = _contents(path)
    if facets:
        tags = _contents(Path(facets))
        with _reading(Path(facets)):
            _add_facets(contents, tags)
    with _reading(path):
        return prepare(contents)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Parsers, ours and others', meet damaged files with every kind of exception."""
    with located(path), warnings.catch_warnings(action="ignore"):
        try:
            yield
        except HindstepError:
            raise
        except MemoryError:
            raise InputError("it does not fit in memory. Use a coarser mesh or a larger machine.") from None
        except PermissionError:
            raise InputError("it may not be read. Check its permissions.") from None
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error)[:200]}"
            raise InputError(
                f"it is damaged, cut short or not what its suffix says ({cause}). Copy or export it again."
            ) from None


def _reader(path: Path) -> str:
    if not path.is_file():
        what = "this is not a regular file" if os.path.lexists(path) else "there is no such file"
        raise InputError(f"{what}. Check the path.")
    if path.suffix.lower() in SCRIPTS:
        raise InputError(
            "this is a Gmsh script, and scripts are never run. Mesh it with Gmsh, and give the .msh file."
        )
    if not (size := path.stat().st_size):
        raise InputError("the file is empty. Copy or export it again.")
    check_bytes(size)
    return READERS.get(path.suffix.lower(), "others")


def _contents(path: Path) -> Contents:
    with _reading(path):
        return importlib.import_module(f"hindstep._mesh.formats.{_reader(path)}").read(path)


def _converted_data(path: Path) -> Path | None:
    with _reading(path):
        if _reader(path) != "xdmf":
            return None
        from hindstep._mesh.converted import data_file

        return data_file(path)


def _check_intact(path: Path, residue: int) -> None:
    if residue % 2**64:
        raise InputError(
            f"{path}: its data was changed or damaged after the conversion. Convert the mesh again."
        )


def _refined(path: Path, mesh: MeshArrays, refine: int) -> MeshArrays:
    with located(f"{path}: with mesh.refine = {refine}"):
        check_cells(
            len(mesh.cells) << refine * mesh.cell.dimension, mesh.cells.shape[1], "Lower mesh.refine."
        )
    return subdivide(mesh, 2**refine)


def _add_facets(contents: Contents, tags: Contents) -> None:
    """Take over a second file's regions. If it has points of its own, match them by position."""
    blocks = [b for b in tags.blocks if b.dimension < contents.dimension and b.regions and len(b.nodes)]
    if not blocks:
        raise InputError("it has no tagged facets. Give a file with integer cell data on the mesh's facets.")
    ours, theirs = in_space(contents.points), in_space(tags.points)
    if len(theirs) and not np.array_equal(ours, theirs):
        from scipy.spatial import KDTree

        in_cells = [block.nodes.ravel() for block in contents.blocks if block.dimension == contents.dimension]
        used = np.unique(np.concatenate(in_cells))
        distances, nearest = KDTree(ours[used]).query(theirs)
        numbers = np.where(distances <= 1e-6 * abs(ours[used]).max(), used[nearest], -1)
        blocks = [replace(block, nodes=numbers[block.nodes]) for block in blocks]
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(ours) for block in blocks):
        raise InputError("its facets have nodes that the mesh lacks. Export both files from the same mesh.")
    contents.blocks += blocks
    contents.notes += tags.notes
