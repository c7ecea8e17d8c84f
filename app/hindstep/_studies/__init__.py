"""This package holds the studies that compare many runs: convergence, and the checks of the paper."""
