"""Observers, which record a run as it goes, and the quantities that they measure."""
