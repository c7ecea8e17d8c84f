"""Writes layers.msh: the interval (0, 1) in two layers of 100 cells. Needs Gmsh's Python package."""

from pathlib import Path

import gmsh

gmsh.initialize(readConfigFiles=False)
shapes = gmsh.model.geo
left, middle, right = (shapes.addPoint(x, 0, 0) for x in (0, 0.5, 1))
inner, outer = shapes.addLine(left, middle), shapes.addLine(middle, right)
for layer in inner, outer:
    shapes.mesh.setTransfiniteCurve(layer, 101)
shapes.synchronize()

gmsh.model.addPhysicalGroup(1, [inner], 1, "inner")
gmsh.model.addPhysicalGroup(1, [outer], 2, "outer")
gmsh.model.addPhysicalGroup(0, [left], 3, "left")
gmsh.model.addPhysicalGroup(0, [right], 4, "right")

gmsh.model.mesh.generate(1)
gmsh.write(str(Path(__file__).with_suffix(".msh")))
gmsh.finalize()
