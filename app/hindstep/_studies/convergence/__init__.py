"""A convergence study measures errors and their rates as the step or the mesh size is halved."""
