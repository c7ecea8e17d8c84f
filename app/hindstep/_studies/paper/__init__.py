"""Reproduce the paper of Liao, Tang and Zhou as a report."""
