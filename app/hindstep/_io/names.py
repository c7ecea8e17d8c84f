"""What the files in a run's folder are called."""

import re

SOLUTION, HISTORY, SUMMARY = "solution.xdmf", "history.csv", "summary.json"
CHECKPOINT, RESOLVED, PICTURES = "checkpoint.h5", "resolved.toml", "plots"
OWN_PICTURE = re.compile(r"field-(\d+-)?\w+\.(png|gif)|(history(-\d+)?|certificate)\.png")
