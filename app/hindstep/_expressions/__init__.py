"""The text of a formula, translated to UFL without being run as code."""
