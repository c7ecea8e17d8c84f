"""Advancing the solution in time: the history, the BDF formula, its starters, and step control."""
