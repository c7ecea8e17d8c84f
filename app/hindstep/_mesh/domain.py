"""A distributed mesh with named regions."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import dolfinx
import numpy as np
from mpi4py import MPI

from hindstep._errors import InputError, suggestion
from hindstep._mesh.measure import owned_measure
from hindstep._mesh.rows import checksum, chunks

KINDS = ("points", "curves", "surfaces", "volumes")


@dataclass(frozen=True, eq=False)
class Region:
    """Entities of one dimension: sorted local indices, ghosts included."""

    name: str
    dimension: int
    entities: np.ndarray


@dataclass(frozen=True, eq=False)
class Group:
    """A region that is not located until it is used."""

    name: str
    dimension: int
    locate: Callable[[], np.ndarray]  # collective; one rank's finding an entity is enough
    tag: int | None = None
    strays: int = 0  # members that the file lists, but that are no part of any cell
    checksum: int = 0  # this rank's share


class Domain:
    """A mesh and its regions. The constructor and all methods are collective; the attributes are not."""

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        groups: Sequence[Group] = (),
        notes: Sequence[str] = (),
        convex: bool | None = None,
    ) -> None:
        self.mesh = mesh
        repeats = Counter(group.name for group in groups)
        self.regions = {g.name if repeats[g.name] == 1 else f"{g.name}/{g.dimension}": g for g in groups}
        self.notes = list(notes)
        self.digest = _digest(mesh, groups)
        self._convex = convex
        self._exterior = self._boundary = Group(
            "boundary", mesh.topology.dim - 1, lambda: exterior_facets(mesh)
        )
        self._located: dict[Group, Region] = {}

    def select(self, key: str | int, dimensions: Sequence[int]) -> Region:
        """The region with a name, a tag or "key/dimension", in the first of `dimensions` that has one."""
        text = str(key)
        matches = self._matches(text)
        stem, _, suffix = text.rpartition("/")
        if not matches:
            matches = [group for group in self._matches(stem) if str(group.dimension) == suffix]
        if not matches:
            guess = suggestion(text, [*self.regions, "boundary"]).partition("Known: ")[0]
            raise InputError(f"the mesh has no region '{text}'. {guess}{self._listing()}")
        for dimension in dimensions:
            for group in matches:
                if group.dimension == dimension:
                    return self._whole(group)
        found = " and ".join(sorted({str(group.dimension) for group in matches}))
        wanted = " or ".join(map(str, dimensions))
        raise InputError(
            f"region '{text}' has dimension {found}, but {wanted} is needed here. {self._listing()}"
        )

    def locate(self, group: Group) -> Region:
        """Those members of one of `regions` that are part of the mesh."""
        if group not in self._located:
            self.mesh.topology.create_entities(group.dimension)
            marks = dolfinx.la.vector(self.mesh.topology.index_map(group.dimension), dtype=np.float32)
            marks.array[group.locate()] = 1
            marks.scatter_reverse(dolfinx.la.InsertMode.add)
            marks.scatter_forward()
            entities = np.flatnonzero(marks.array).astype(np.int32)
            self._located[group] = Region(group.name, group.dimension, entities)
        return self._located[group]

    def exterior(self) -> Region:
        return self.locate(self._exterior)

    def side(self, axis: int, position: float, tolerance: float) -> np.ndarray:
        """The exterior facets on which a coordinate is constant."""
        facets = self._exterior.dimension

        def find() -> np.ndarray:
            return dolfinx.mesh.locate_entities_boundary(
                self.mesh, facets, lambda x: abs(x[axis] - position) <= tolerance
            )

        return np.intersect1d(self.exterior().entities, self.locate(Group("", facets, find)).entities)

    def leave_out(self, facets: np.ndarray) -> None:
        """Make the built-in region "boundary" the exterior without these facets."""
        rest = np.setdiff1d(self.exterior().entities, facets)
        self._boundary = Group("boundary", self._exterior.dimension, lambda: rest)

    def is_exterior(self, region: Region) -> bool:
        """Whether the region consists of facets on the boundary."""
        if region.dimension != self._boundary.dimension:
            return False
        return self.mesh.comm.allreduce(
            bool(np.isin(region.entities, self.exterior().entities).all()), MPI.LAND
        )

    def is_convex(self) -> bool | None:
        """None for a curve or a surface in a larger space, and for a mesh that came without a verdict."""
        return self._convex

    def measure(self, region: Region | None = None) -> float:
        """The volume, area, length or number of points of a region, or of the whole domain."""
        if region is None:
            top = self.mesh.topology.dim
            region = Region("", top, np.arange(self.mesh.topology.index_map(top).size_local, dtype=np.int32))
        return self.mesh.comm.allreduce(owned_measure(self.mesh, region.dimension, region.entities))

    def _matches(self, key: str) -> list[Group]:
        groups = self.regions.values()
        named = [group for group in groups if group.name == key]
        tagged = [group for group in groups if group.tag is not None and str(group.tag) == key]
        return named + tagged + ([self._boundary] if key == "boundary" else [])

    def _whole(self, group: Group) -> Region:
        if group.strays:
            raise InputError(
                f"region '{group.name}' has {group.strays} {KINDS[group.dimension]} that are no part of any "
                "cell. Embed them in the mesh (in Gmsh: Point or Curve In Surface, or BooleanFragments)."
            )
        return self.locate(group)

    def _listing(self) -> str:
        groups = list(self.regions.values())
        if not any(group.name == "boundary" for group in groups):
            groups.insert(0, self._boundary)
        shown = []
        for group in groups[:60]:
            tag = "" if group.tag is None or str(group.tag) == group.name else f", tag {group.tag}"
            shown.append(f"{group.name} (dimension {group.dimension}{tag})")
        rest = ", and more that 'hindstep mesh' lists" if len(groups) > len(shown) else ""
        return f"Regions: {', '.join(shown)}{rest}."


def bounding_box(mesh: dolfinx.mesh.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Its lower and upper corner, in three coordinates."""
    x = mesh.geometry.x
    box = np.array([(-x).max(axis=0, initial=-np.inf), x.max(axis=0, initial=-np.inf)])
    mesh.comm.Allreduce(MPI.IN_PLACE, box, MPI.MAX)
    return 0.0 - box[0], box[1]


def extent(mesh: dolfinx.mesh.Mesh) -> str:
    """The bounding box in words, which shows the unit of length."""
    sides = list(zip(*bounding_box(mesh), strict=True))[: mesh.geometry.dim]
    return " × ".join(f"[{low:g}, {high:g}]" for low, high in sides)


def exterior_facets(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """Those that this rank owns."""
    topology = mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    if topology.dim > 1:
        return dolfinx.mesh.exterior_facet_indices(topology)
    # In 1D dolfinx 0.11 takes a vertex between two ranks for an end, and so does its plain `ds`.
    ends = topology.connectivity(1, 0).array[: 2 * topology.index_map(1).size_local]
    links = dolfinx.la.vector(topology.index_map(0))
    np.add.at(links.array, ends, 1)
    links.scatter_reverse(dolfinx.la.InsertMode.add)
    return np.flatnonzero(links.array[: links.index_map.size_local] == 1)


def _digest(mesh: dolfinx.mesh.Mesh, groups: Sequence[Group]) -> str:
    """A hash of nodes, cells and regions in their input numbering."""
    topology, geometry = mesh.topology, mesh.geometry
    nodes, cells = np.asarray(geometry.input_global_indices), np.asarray(topology.original_cell_index)
    x, dofmap = geometry.x, geometry.dofmaps[0]
    shares = [
        sum(checksum(nodes[p], x[p].astype(float)) for p in chunks(geometry.index_map().size_local)),
        sum(
            checksum(cells[p], nodes[dofmap[p]]) for p in chunks(topology.index_map(topology.dim).size_local)
        ),
        *(group.checksum for group in groups),
    ]
    sums = mesh.comm.allreduce(np.array([share % 2**64 for share in shares], np.uint64))
    labels = [(group.name, group.tag, group.dimension) for group in groups]
    return hashlib.sha256(
        repr((topology.cell_name(), geometry.dim, labels, sums.tolist())).encode()
    ).hexdigest()
