"""Measured series: reading them from a sheet, and interpolating them."""
