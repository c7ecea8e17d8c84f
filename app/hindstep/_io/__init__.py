"""The files that a run stores, written so that a killed run cannot damage them."""
