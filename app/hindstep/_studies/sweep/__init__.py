"""Sweeps: one case, solved for every combination of the values of some keys."""
