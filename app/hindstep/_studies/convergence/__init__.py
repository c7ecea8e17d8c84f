"""Errors and their rates as the step or the mesh size is halved."""
