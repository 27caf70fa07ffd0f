"""Feeds spoilt copies of sound inputs to the parsers that we wrote, under a cap on memory and time.

    python test/fuzzing.py 2000 [TARGET...]

Each case follows from its target and number. Any outcome but a result or a short refusal fails.
"""

import random
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import flight_log_support
import psutil
from bag_support import ROS2, make_bag, sensor_messages, waved

from benchmarks.serial_decoders import FORMATS, create_decoder, messages
from marg_fusion.errors import InputError
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.receiver import Receiver
from marg_fusion.pipeline.compiled import compiled
from marg_fusion.recordings import ReadOptions, read_recording
from marg_fusion.recordings.bags.decoding import IMU_DOUBLES, decode

MORE_MEMORY_BYTES = 500 << 20
CPU_S_PER_CASE = 5.0
LONGEST_REFUSAL = 1000
EXTREMES = [b"\0" * 8, b"\xff" * 8, b"\xff\xff\xff\x7f", b"\0\0\0\x3f", b"\x01\0\x80\x7f", b"99999"]


class OutOfTime(BaseException):
    """No `except Exception` may swallow it."""


def spoilt(data, generator):
    data = bytearray(data)
    for _ in range(generator.choice((1, 1, 2, 4, 30))):
        # Most of a file's structure is near its start.
        at = int(len(data) * generator.random() ** generator.choice((1, 4)))
        size, other = generator.choice((1, 4, 60, 900)), generator.randrange(len(data) + 1)
        extreme = generator.choice(EXTREMES)
        replaced, new = generator.choice(
            [
                (1, generator.randbytes(1)),
                (1, generator.randbytes(1)),
                (len(extreme), extreme),
                (size, generator.randbytes(size)),
                (size, data[other : other + size]),
                (size, b""),
                (0, data[other : other + size]),
            ]
        )
        data[at : at + replaced] = new
    return bytes(data[: generator.randrange(len(data) + 1)] if generator.random() < 0.3 else data)


def read_file(path, options, data):
    path.write_bytes(data)
    try:
        read_recording(path, options)
    except InputError as error:
        if len(str(error)) > LONGEST_REFUSAL:
            raise


def read_cdr(data):
    for is_ros1 in (False, True):
        decode([data, data], IMU_DOUBLES, is_ros1)
    # Compiled, a read beyond the end would go unnoticed; as plain Python it raises.
    for kind, is_imu in product((Receiver, compiled(Receiver)), (True, False)):
        receiver = kind(is_imu, lambda _: b"", cdr.read_frame)
        receiver.deliver = lambda *_: None
        receiver.receive(data)


def read_stream(name, path, data):
    create_decoder(name).feed(data)
    read_file(path, ReadOptions(), data)


def targets(folder):
    """By name, a sound input and what reads it."""
    motion, aided = waved(0.3), ReadOptions(aids=("gnss_velocity",))
    _, _, imu = list(sensor_messages(motion))[1]
    found = {
        "cdr": (bytes(ROS2.serialize_cdr(imu, imu.__msgtype__)), read_cdr),
        "ulog": (flight_log_support.ulog(), partial(read_file, folder / "a.ulg", aided)),
        "ardupilot": (flight_log_support.dataflash(), partial(read_file, folder / "a.bin", aided)),
    }
    for storage, packing in (
        ("mcap", None),
        ("mcap", "STORAGE"),
        ("db3", None),
        ("bag", None),
        ("bag", "LZ4"),
    ):
        name = f"{packing}.{storage}".lower().removeprefix("none.")
        sound = make_bag(folder / f"sound.{name}", motion, storage, packing, pose=True).read_bytes()
        found[name] = (sound, partial(read_file, folder / f"a.{storage}", ReadOptions()))
    for name in FORMATS:
        opening, parts = messages(name, 12)
        found[name] = (opening + b"".join(parts), partial(read_stream, name, folder / "a.log"))
    return found


def fuzz(cases, names):
    """Return the first case of each kind of failure."""

    def give_up(*_):
        raise OutOfTime

    failures = {}
    with tempfile.TemporaryDirectory() as folder:
        found = targets(Path(folder))
        cap = psutil.Process().memory_info().vms + MORE_MEMORY_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        signal.signal(signal.SIGPROF, give_up)
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)
        for name in names or found:
            sound, read = found[name]
            for case in range(cases):
                signal.setitimer(signal.ITIMER_PROF, CPU_S_PER_CASE)
                try:
                    read(spoilt(sound, random.Random(f"{name} {case}")))
                except (Exception, OutOfTime) as error:
                    frames = traceback.extract_tb(error.__traceback__)
                    ours = [f for f in frames if "marg_fusion" in f.filename] or frames
                    place = f"{type(error).__name__} at {ours[-1].filename}:{ours[-1].lineno}"
                    failures.setdefault(place, f"{name}, case {case}: {place}: {str(error)[:200]}")
        signal.setitimer(signal.ITIMER_PROF, 0)
    return list(failures.values())


if __name__ == "__main__":
    sys.exit("\n".join(fuzz(int(sys.argv[1]), sys.argv[2:])) or 0)
