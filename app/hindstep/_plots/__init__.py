"""This package draws pictures from the files of a run. Nothing here imports MPI or dolfinx."""
