"""`marg-fusion fuse` from MCAP to CSV: wall time and peak memory, for one hour and for ten.

The bags hold Imu and MagneticField at 200 Hz each. Ten hours need 7 GB in the temporary folder.
Other lengths: python -m benchmarks.recordings HOURS ...
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from marg_fusion.recordings.bags import messages
from marg_fusion.recordings.bags.writer import writing_bag
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import simulate

RATE_HZ = 200
LAP_S = 60
BYTES_PER_HOUR = 650e6  # The bag and the CSV file together.
TARGET_S_PER_HOUR, TARGET_MB = 20.0, 500.0
# Linux counts a parent's memory in its child's ru_maxrss, so the command reports its own peak.
COMMAND = """
import sys
from marg_fusion.cli.main import main
status = main(sys.argv[1:])
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
sys.exit(status)
"""


def write_input(path: Path, hours: float) -> int:
    """One minute of waving, which ends where it began, over and over."""
    waving = motions.hand_held()
    lap = simulate(lambda t: waving(10 * np.cos(2 * np.pi * t / LAP_S)), LAP_S, RATE_HZ)
    assert lap.mag is not None
    laps = round(hours * 3600 / LAP_S)
    with writing_bag(path) as bag:
        for index in range(laps):
            stamp_ns = lap.exact_stamps_ns() + (1_700_000_000 + index * LAP_S) * 10**9
            bag.write(
                messages.magnetic_field("/imu/mag", stamp_ns, "imu_link", lap.mag),
                messages.imu("/imu/data_raw", stamp_ns, "imu_link", lap.gyro, lap.accel),
            )
    return laps * len(lap.t)


def measure(hours: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if shutil.disk_usage(folder).free < 1.1 * hours * BYTES_PER_HOUR:
            print(f"{hours:g} h: skipped; too little room in {folder} (set TMPDIR)")
            return
        bag, table = Path(folder, "input.mcap"), Path(folder, "fused.csv")
        samples = write_input(bag, hours)
        command = [sys.executable, "-c", COMMAND, "fuse", str(bag), "-o", str(table)]
        start_s, before = time.perf_counter(), os.times()
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        wall_s, cpu_s = time.perf_counter() - start_s, sum(os.times()[2:4]) - sum(before[2:4])
        if done.returncode:
            sys.exit(done.stderr)
        with open(table, "rb") as file:
            if (rows := sum(1 for _ in file) - 1) != samples:
                sys.exit(f"{rows} rows for {samples} samples")
    peak_mb = int(done.stdout.split()[-1]) * 1024 / 1e6
    verdict = "met" if wall_s < TARGET_S_PER_HOUR * hours and peak_mb < TARGET_MB else "MISSED"
    print(
        f"{hours:g} h, {samples} samples: {wall_s:.1f} s ({cpu_s:.1f} s of CPU), {peak_mb:.0f} MB; "
        f"target of {TARGET_S_PER_HOUR * hours:g} s and {TARGET_MB:g} MB {verdict}",
        flush=True,
    )


def main() -> None:
    for hours in [float(word) for word in sys.argv[1:]] or [1.0, 10.0]:
        measure(hours)


if __name__ == "__main__":
    main()
