"""The quick start, as a newcomer runs it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path


def test_it_runs_outside_the_checkout_with_no_display(tmp_path):
    script = shutil.copy(Path(__file__).parents[2] / "examples" / "plot_quickstart.py", tmp_path)
    environment = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "MPLBACKEND")}
    done = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    for figure in ("[0.0083, 0.0834]", "0.0973", "0.0751", "0.0771"):
        assert figure in done.stdout
