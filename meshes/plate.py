"""Writes plate.msh: a convex plate with a round insert. Needs Gmsh's Python package."""

from pathlib import Path

import gmsh

CORNERS = [(0, 0), (0.8, 0), (1.2, 0.3), (1.2, 0.7), (0.8, 1), (0, 1)]
CENTRE, RADIUS = (0.55, 0.5), 0.2
SIZE = 0.037

gmsh.initialize(readConfigFiles=False)
shapes = gmsh.model.occ
corners = [shapes.addPoint(x, y, 0) for x, y in CORNERS]
sides = [shapes.addLine(a, b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]
rim = shapes.addCurveLoop([shapes.addCircle(*CENTRE, 0, RADIUS)])
plate = shapes.addPlaneSurface([shapes.addCurveLoop(sides), rim])
insert = shapes.addPlaneSurface([rim])
shapes.synchronize()

gmsh.model.addPhysicalGroup(2, [plate], 1, "plate")
gmsh.model.addPhysicalGroup(2, [insert], 2, "insert")
gmsh.model.addPhysicalGroup(1, sides[-1:], 3, "hot")
gmsh.model.addPhysicalGroup(1, sides[:-1], 4, "cooled")

gmsh.option.setNumber("Mesh.MeshSizeMin", SIZE)
gmsh.option.setNumber("Mesh.MeshSizeMax", SIZE)
gmsh.model.mesh.generate(2)
gmsh.write(str(Path(__file__).with_suffix(".msh")))
gmsh.finalize()
