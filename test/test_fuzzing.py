"""A short run of fuzzing.py, in a process of its own because it caps the memory."""

import os
import subprocess
import sys
from pathlib import Path


def test_spoilt_inputs_are_read_or_refused():
    result = subprocess.run(
        [sys.executable, Path(__file__).with_name("fuzzing.py"), "30"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert (result.returncode, result.stderr) == (0, "")
