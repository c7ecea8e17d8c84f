"""Translate the text of a formula to UFL, without running it as code."""
