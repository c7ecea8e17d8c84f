"""This package writes the files of a run so that a killed run cannot damage them."""
