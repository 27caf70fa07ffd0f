"""How many times the bytes of a 921600 baud link each decoder handles, by CPU time."""

import random
import sys
import time

from marg_fusion.boards.emulator import create_firmware
from marg_fusion.protocols import PROTOCOLS
from marg_fusion.protocols.spec import Reading
from marg_fusion.simulation import motions, simulator

LINK_BYTES_PER_S = 92160
READ_BYTES = 512
TARGET = 10
# Protocol, the emulator's variant, what it is told first, and the decoder's settings.
FORMATS = {
    "witmotion": ("witmotion", "factory", b"", {}),
    "witmotion timed": ("witmotion", "timed", b"", {}),
    **{f"xsens {v}": ("xsens", v, b"", {}) for v in ("float32", "fp1220", "fp1632", "float64")},
    "razor text": ("razor", "text", b"", {}),
    "razor binary": ("razor", "m0", b"#osrb#s00", {}),
    "razor classic": ("razor", "classic", b"#osrb#s00", {}),
    "openlog_artemis": ("openlog_artemis", "factory", b"", {}),
    "openlog_artemis micros": ("openlog_artemis", "micros", b"", {}),
    "ximu3 binary": ("ximu3", "binary", b"", {}),
    "ximu3 ascii": ("ximu3", "ascii", b"", {}),
    **{f"motioncal {v}": ("motioncal", v, b"", {}) for v in ("both", "raw", "uni")},
    "hipnuc": ("hipnuc", "", b"", {}),
    **{f"hipnuc {v}": ("hipnuc", v, b"", {}) for v in ("old", "hi81", "hi83")},
    **{f"vectornav {v}": ("vectornav", v, b"", {}) for v in ("ascii", "crc", "binary")},
    "bno08x": ("bno08x", "streaming", b"", {}),
    "csv": ("csv", "plain", b"", {}),
    "csv timed": ("csv", "timed", b"", {"columns": "t,ax,ay,az,gx,gy,gz,mx,my,mz"}),
}


def readings(count):
    recording = simulator.simulate(motions.hand_held(), count / 100)
    return [Reading(*row) for row in zip(*(a.tolist() for a in recording.samples), strict=True)]


def create_decoder(name):
    protocol, _, _, settings = FORMATS[name]
    return PROTOCOLS[protocol].create_decoder(**settings)


def messages(name, count):
    """Return what the board sends first, and then its bytes for each sample."""
    protocol, variant, commands, _ = FORMATS[name]
    firmware = create_firmware(protocol, variant, 100.0)
    opening = firmware.boot()
    while commands:
        used, reply = firmware.answer(commands)
        commands, opening = commands[used:], opening + reply
    return opening, [firmware.encode(reading) for reading in readings(count)]


def multiple_of_link(name, stream):
    times_s = []
    for _ in range(3):
        decoder, start_s = create_decoder(name), time.process_time()
        for start in range(0, len(stream), READ_BYTES):
            decoder.feed(stream[start : start + READ_BYTES])
        times_s.append(time.process_time() - start_s)
    return len(stream) / min(times_s) / LINK_BYTES_PER_S


def main():
    noise = random.Random(0).randbytes(500_000)
    print(f"Multiples of 921600 baud (target {TARGET}), in reads of {READ_BYTES} bytes")
    print(f"{'':24}{'samples':>10}{'noise':>10}")
    slowest = float("inf")
    for name in FORMATS:
        opening, parts = messages(name, 5000)
        speed = multiple_of_link(name, opening + b"".join(parts))
        print(f"{name:24}{speed:10.0f}{multiple_of_link(name, noise):10.0f}")
        slowest = min(slowest, speed)
    if slowest < TARGET:
        sys.exit("a decoder misses the target")


if __name__ == "__main__":
    main()
