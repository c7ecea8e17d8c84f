"""Stores a stopped run and a finished run's summary beside a case: python make.py FOLDER.

Run it when a format is new. Once that format is released, its folder is never made again.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from hindstep._cli.main import main

folder = Path(sys.argv[1]).resolve()
case, stopped = str(folder / "case.toml"), folder / "stopped"
assert main(["run", case, "--output", str(stopped), "--overwrite", "--wall-time", "0.000001s"]) == 0
(stopped / ".lock").unlink(missing_ok=True)
with tempfile.TemporaryDirectory() as finished:
    assert main(["run", case, "--output", finished]) == 0
    shutil.copy(Path(finished) / "summary.json", folder)
