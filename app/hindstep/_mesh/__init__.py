"""Turn a mesh file or a built-in shape into a `Domain`: a distributed mesh with named regions.

A reader in `formats` parses a file into `Contents`. `prepare` checks those and builds `MeshArrays`,
which `refine` may subdivide and `distribute` partitions over the MPI ranks. The entry points are
`files.read_domain` and `shapes.build_shape`.
"""
