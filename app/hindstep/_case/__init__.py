"""Case files: their schema, their expressions, and the problem and the run that they describe."""
