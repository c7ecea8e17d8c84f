"""Assembling the equation, and solving one implicit stage of it, linear or not."""
