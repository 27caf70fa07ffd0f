"""Loss, CPU and stamps of serial_bridge at 1 kHz, from the emulator's pseudo-terminal to DDS.

python -m benchmarks.serial_bridge [PROTOCOL ...]
"""

import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from marg_fusion.boards.emulator import Emulator, Wire, create_firmware
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.tools.probe import Probe
from marg_fusion.nodes.tools.sandbox import Process, node_command, private_network
from marg_fusion.protocols import PROTOCOLS
from marg_fusion.simulation import motions

RATE_HZ = 1000
GREETING_S = 2.0
DURATION_S = 6.0
DRIFT_PPM = 100.0
MARK = 15.0  # m/s² on x. The counted samples have it, and no others do.


def play(protocol, batch_s, port):
    """Stream, and mark an exact number of samples in the middle."""
    firmware = create_firmware(protocol, "", RATE_HZ)
    encode = firmware.encode
    first, last = round(GREETING_S * RATE_HZ), round((GREETING_S + DURATION_S) * RATE_HZ)

    def encode_with_mark(reading):
        is_counted = first <= round(reading.clock_s * RATE_HZ) < last
        return encode(reading._replace(accel=(MARK * is_counted, *reading.accel[1:])))

    firmware.encode = encode_with_mark
    wire = Wire(batch_s=batch_s, drift_ppm=DRIFT_PPM)
    with Emulator(firmware, motions.hand_held(), port, wire) as board:
        board.run(lambda: time.monotonic() - board.origin_s > GREETING_S + DURATION_S + 0.5)


def measure(protocol, batch_s, port):
    """Print a row, and return the number of samples lost."""
    settings = (f"port:={port}", f"protocol:={protocol}", "baud:=921600")
    settings += (f"bno08x.rate:={RATE_HZ}",)
    command = node_command("serial_bridge", *(word for s in settings for word in ("-p", s)))
    with Probe.start() as probe:
        heard = probe.listen(Imu, "imu/data_raw", raw=True)
        with Process(command) as bridge:
            probe.connect("/serial_bridge")
            process = psutil.Process(bridge.popen.pid)
            before_s = sum(process.cpu_times()[:2])
            context = multiprocessing.get_context("spawn")
            board = context.Process(target=play, args=(protocol, batch_s, port), daemon=True)
            board.start()
            probe.wait_until(lambda: not board.is_alive())
            cpu_us = (sum(process.cpu_times()[:2]) - before_s) / max(len(heard), 1) * 1e6
    forces = [deserialize_message(data, Imu).linear_acceleration.x for data in heard]
    stamps_ns = [
        cdr.read_stamp(data) for data, x in zip(heard, forces, strict=True) if x > MARK / 2
    ]
    lost = round(DURATION_S * RATE_HZ) - len(stamps_ns)
    errors_ms = np.diff(stamps_ns) / 1e6 - 1000 / RATE_HZ
    print(
        f"{protocol:16}{batch_s * 1e3:9.0f}{lost:6}{cpu_us:15.0f}"
        f"{errors_ms.std():13.3f}{np.abs(errors_ms).max():13.3f}",
        flush=True,
    )
    return lost


def main():
    compare(list(PROTOCOLS))


def compare(protocols):
    print(f"{DURATION_S * RATE_HZ:.0f} samples at {RATE_HZ} Hz, clock drift {DRIFT_PPM:g} ppm")
    print(f"{'':16}{'batch ms':>9}{'lost':>6}{'CPU µs/sample':>15}  step RMS ms  step max ms")
    with private_network(), tempfile.TemporaryDirectory() as folder:
        runs = [(protocol, batch_s) for protocol in protocols for batch_s in (0.0, 0.016)]
        lost = [measure(*run, Path(folder, "board")) for run in runs]
    if any(lost):
        sys.exit("samples were lost")


if __name__ == "__main__":
    compare(sys.argv[1:] or list(PROTOCOLS))
