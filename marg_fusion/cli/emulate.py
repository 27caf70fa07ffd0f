"""Play a serial board on a pseudo-terminal, with readings from the simulator.

    marg-fusion emulate witmotion --link /tmp/imu
    serial_bridge --ros-args -p port:=/tmp/imu

It runs until Ctrl-C. To the bridge, stopping and starting it is an unplug and a replug.
"""

import argparse
import math
import signal
import time
from pathlib import Path

from marg_fusion.boards.emulator import BAUDS, Emulator, Wire, create_firmware
from marg_fusion.errors import MargFusionError
from marg_fusion.protocols import PROTOCOLS
from marg_fusion.simulation import motions

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_REST_S = 3.0
_MOTIONS = {
    "hand": motions.between(motions.hand_held(), _REST_S),
    "spin": motions.between(motions.spin((0.0, 0.0, 0.5)), _REST_S),
    "still": motions.still(),
}
# Option, default, least, most, help.
_NUMBERS = (
    ("rate", 100.0, 1.0, 10_000.0, "samples a second"),
    ("duration", math.inf, 0.0, math.inf, "seconds to run for"),
    ("batch-ms", 0.0, 0.0, 1000.0, "deliver in batches, as a USB adapter does"),
    ("drift-ppm", 0.0, -50_000.0, 50_000.0, "how fast the board's clock runs"),
    ("damage", 0.0, 0.0, 1.0, "share of samples that lose a byte"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    variants = "; ".join(
        f"{name}: {', '.join(protocol.firmware.variants)}"
        for name, protocol in PROTOCOLS.items()
        if len(protocol.firmware.variants) > 1
    )
    parser.add_argument("protocol", choices=PROTOCOLS, type=str.lower)
    parser.add_argument("--link", type=Path, help="also give the port this fixed path")
    parser.add_argument("--variant", default="", help=f"the first is the default. {variants}")
    parser.add_argument(
        "--motion", choices=_MOTIONS, default="hand", help=f"after {_REST_S:g} s of rest (hand)"
    )
    parser.add_argument("--baud", type=int, default=0, help="garble the bytes at any other speed")
    for name, default, _, _, meaning in _NUMBERS:
        parser.add_argument(
            f"--{name}", type=float, default=default, help=f"{meaning} ({default:g})"
        )


def run(arguments: argparse.Namespace) -> None:
    for name, _, least, most, _ in _NUMBERS:
        if not least <= (value := getattr(arguments, name.replace("-", "_"))) <= most:
            raise MargFusionError(f"--{name} must be from {least:g} to {most:g}, not {value:g}")
    if arguments.baud and arguments.baud not in BAUDS:
        raise MargFusionError(
            f"--baud must be a standard rate such as 115200, not {arguments.baud}"
        )
    firmware = create_firmware(arguments.protocol, arguments.variant, arguments.rate)
    wire = Wire(arguments.baud, arguments.batch_ms / 1000, arguments.drift_ppm, arguments.damage)
    stop: list[int] = []
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda received, _frame: stop.append(received))
    with Emulator(firmware, _MOTIONS[arguments.motion], arguments.link, wire) as emulator:
        options = f"-p port:={emulator.port} -p protocol:={arguments.protocol}"
        print(
            f"{arguments.protocol} at {arguments.rate:g} Hz on {emulator.port}. Read it with:\n"
            f"  serial_bridge --ros-args {options}",
            flush=True,
        )
        end_s = time.monotonic() + arguments.duration
        emulator.run(lambda: stop or time.monotonic() > end_s)
    if stop:  # Under 'ros2 launch', Ctrl-C arrives twice; the second must not spoil the exit.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    print(f"sent {emulator.sent_samples} samples")
