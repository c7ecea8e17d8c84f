"""These are the names of the files in a run's folder."""

import re

SOLUTION = "solution.xdmf"
HISTORY = "history.csv"
SUMMARY = "summary.json"
CHECKPOINT = "checkpoint.h5"
RESOLVED = "resolved.toml"
PICTURES = "plots"

# Matches the files in the folder PICTURES that Hindstep draws, as opposed to those a user put there.
PICTURE_NAME = re.compile(r"field-(\d+-)?\w+\.(png|gif)|(history(-\d+)?|certificate)\.png")
