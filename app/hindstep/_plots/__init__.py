"""Pictures drawn from the files of a run. Nothing here imports MPI or dolfinx."""
