"""Where the tests and benchmarks find public recordings, serial captures and past releases."""

import os
from pathlib import Path

# It may be absent: it is no part of the project.
SHARED = Path(os.environ.get("MARG_FUSION_SHARED", Path(__file__).resolve().parents[2] / "shared"))
