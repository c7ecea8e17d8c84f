"""Stores a stopped run and a finished run's summary beside a case: python make.py FOLDER STEP.

Run it, with tests/ on PYTHONPATH, when a format is new.
Once that format is released, its folder is never made again.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from hindstep._cli.main import main
from jobs import batch, run_line

folder = Path(sys.argv[1]).resolve()
case, stopped = str(folder / "case.toml"), folder / "stopped"
(((code, _, errors),),) = batch([[*run_line(case, stopped, "--overwrite"), int(sys.argv[2])]], ranks=1)
assert code == 0, errors
(stopped / ".lock").unlink(missing_ok=True)
with tempfile.TemporaryDirectory() as finished:
    assert main(["run", case, "--output", finished]) == 0
    shutil.copy(Path(finished) / "summary.json", folder)
