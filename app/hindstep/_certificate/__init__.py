"""A stability bound, proved for the run as it goes. docs/sharp-bound.md has the mathematics."""
