"""What fusion_node costs in its own process, with default parameters and a magnetometer.

python -m benchmarks.node [cost] [loss] [start] [memory]

`cost` takes under a minute.
"""

import itertools
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import psutil
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.tools.player import PackedSample, Player, pack_recording
from marg_fusion.nodes.tools.probe import Probe
from marg_fusion.nodes.tools.sandbox import QUIET, Process, node_command, private_network
from marg_fusion.simulation import motions, simulator

RATE_HZ = 1000
CASE_S = 6  # Whole seconds, as the node reports once in each.
MAG_FIRST = ("mag", "imu")
FASTER_HZ = (2000, 4000, 6000, 8000, 10000, 12000, 15000, 20000, 25000, 30000)
COMMANDS = {
    "fusion_node": node_command("fusion_node"),
    "relay": [sys.executable, str(Path(__file__).with_name("node_relay.py")), "--ros-args", *QUIET],
}


@cache
def packed_motion(rate_hz: int) -> list[PackedSample]:
    return list(pack_recording(simulator.simulate(motions.hand_held(), 25.0, rate_hz)))


class Subject:
    """A node under measurement, in a namespace of its own."""

    def __init__(self, probe: Probe, name: str, rate_hz: int = RATE_HZ) -> None:
        self.probe, self.rate_hz = probe, rate_hz
        namespace = f"/{name}_{rate_hz}"
        self.player = Player(probe.node, f"{namespace}/")
        self.answers: list[tuple[int, float]] = []
        self.sent_s: dict[int, float] = {}
        self.indices = itertools.count()
        probe.node.create_subscription(Imu, f"{namespace}/imu/data", self._hear, 5000, raw=True)
        self.command = [*COMMANDS[name], "-r", f"__ns:={namespace}"]

    def _hear(self, data: bytes) -> None:
        self.answers.append((cdr.read_stamp(data), time.perf_counter()))

    @contextmanager
    def running(self) -> Iterator["Subject"]:
        with Process(self.command) as child:
            self.process = psutil.Process(child.popen.pid)
            self._feed_until_answered()
            yield self

    def samples(self, count: int) -> Iterator[PackedSample]:
        """The motion over and over, with stamps that keep rising."""
        motion = packed_motion(self.rate_hz)
        for index in itertools.islice(self.indices, count):
            stamp_ns = 10**18 + index * (cdr.NANOSECONDS // self.rate_hz)
            head = cdr.LITTLE_ENDIAN + cdr.pack_stamp(stamp_ns)
            _, imu, mag, _ = motion[index % len(motion)]
            yield PackedSample(stamp_ns, head + imu[len(head) :], head + mag[len(head) :])

    def send(self, sample: PackedSample, order: Sequence[str]) -> None:
        for topic in order:
            if topic == "imu":
                self.sent_s[sample.stamp_ns] = time.perf_counter()
            getattr(self.player, topic).publish(getattr(sample, topic))

    def latencies_s(self) -> list[float]:
        """From publishing each Imu to hearing the answer."""
        return [at_s - self.sent_s[stamp] for stamp, at_s in self.answers if stamp in self.sent_s]

    def first_output_s(self) -> tuple[float, float, float]:
        """Time, CPU time and resident MB from the process's start, with input at 100 Hz."""
        self.answers.clear()
        started_s = time.perf_counter()
        with self.running():
            cpu_s, size_mb = self.cpu_s(), self.process.memory_info().rss / 1e6
        self.drain(sys.maxsize)
        return self.answers[0][1] - started_s, cpu_s, size_mb

    def _feed_until_answered(self) -> None:
        for sample in self.samples(6000):
            self.player.send(sample)
            spin_until(self.probe, time.perf_counter() + 0.01)
            if self.answers:
                return
        raise TimeoutError(f"no answer from {self.command}")

    def cpu_s(self) -> float:
        """Of all threads, in finer steps than psutil's: Linux's clock id for a process."""
        return time.clock_gettime((~self.process.pid << 3) | 2)

    def drain(self, expected: int) -> None:
        heard = -1
        while heard < len(self.answers) < expected:
            heard, give_up_s = len(self.answers), time.perf_counter() + 1.0
            while len(self.answers) == heard and time.perf_counter() < give_up_s:
                self.probe.executor.spin_once(timeout_sec=0.1)


def spin_until(probe: Probe, due_s: float) -> None:
    probe.executor.spin_once(timeout_sec=1e-6)
    while (left_s := due_s - time.perf_counter()) > 0.0:
        probe.executor.spin_once(timeout_sec=left_s)


def stream(
    subjects: Sequence[Subject], rate_hz: int, duration_s: float, order: Sequence[str] = MAG_FIRST
) -> list[dict]:
    """Send at a steady pace. The subjects take turns at each sample, and so meet the same load."""
    count = round(rate_hz * duration_s)
    turns = zip(*(list(subject.samples(count)) for subject in subjects), strict=True)
    for subject in subjects:
        subject.answers.clear()
        subject.sent_s.clear()
    before_s, start_s = [subject.cpu_s() for subject in subjects], time.perf_counter()
    for index, sample in enumerate(itertools.chain.from_iterable(turns)):
        subject = subjects[index % len(subjects)]
        spin_until(subject.probe, start_s + index / (rate_hz * len(subjects)))
        subject.send(sample, order)
    achieved_hz = count / (time.perf_counter() - start_s)
    for subject in subjects:
        subject.drain(count)
    return [
        {
            "cpu_us": (subject.cpu_s() - cpu_s) / count * 1e6,
            "latency_us": np.median(subject.latencies_s()) * 1e6,
            "lost": count - len(subject.latencies_s()),
            "achieved_hz": achieved_hz,
        }
        for subject, cpu_s in zip(subjects, before_s, strict=True)
    ]


def cost(probe: Probe) -> None:
    for rate_hz in (200, RATE_HZ):
        _cost_at(probe, rate_hz)


def _cost_at(probe: Probe, rate_hz: int) -> None:
    def compare(title: str, order: Sequence[str]) -> None:
        ours, bare = stream(subjects, rate_hz, CASE_S, order)
        columns = (
            f"{ours[key]:8.0f}{bare[key]:7.0f}{ours[key] / bare[key]:7.2f}"
            for key in ("cpu_us", "latency_us")
        )
        print(f"{title:24}", *columns, f"{ours['lost'] + bare['lost']:6}")

    print(f"{f'At {rate_hz} Hz, in µs':24}      CPU  relay  ratio  latency  relay  ratio   lost")
    with ExitStack() as stack:
        subjects = [stack.enter_context(Subject(probe, n, rate_hz).running()) for n in COMMANDS]
        for subject in subjects:  # Where a thread wakes up matters as much as what it does.
            for thread in subject.process.threads():
                os.sched_setaffinity(thread.id, {max(os.sched_getaffinity(0))})
        stream(subjects, rate_hz, 2.0)
        compare("Magnetometer first", MAG_FIRST)
        compare("IMU first", ("imu", "mag"))
        listener = probe.node.create_subscription(TFMessage, "/tf", lambda _: None, 100, raw=True)
        stream(subjects, rate_hz, 1.0)
        compare("With a listener to /tf", MAG_FIRST)
        probe.node.destroy_subscription(listener)


def loss(probe: Probe) -> None:
    with Subject(probe, "fusion_node").running() as subject:
        print(f"Lost at {RATE_HZ} Hz in 60 s: {stream([subject], RATE_HZ, 60.0)[0]['lost']}")
        best_hz, limit = RATE_HZ, "the highest rate tried"
        for rate_hz in FASTER_HZ:
            (result,) = stream([subject], rate_hz, 4.0)
            if result["lost"]:
                limit = f"{result['lost']} lost at {rate_hz} Hz"
                break
            if result["achieved_hz"] < 0.98 * rate_hz:
                limit = f"the sender manages only {result['achieved_hz']:.0f} Hz"
                break
            best_hz = rate_hz
        print(f"Highest loss-free rate over 4 s: {best_hz} Hz ({limit})")


def start(probe: Probe) -> None:
    """The sandbox announces the sender every 0.25 s; with DDS's usual 3 s, either may wait that."""
    for name in COMMANDS:
        subject = Subject(probe, name)
        times_s, cpu_s, sizes_mb = np.transpose([subject.first_output_s() for _ in range(5)])
        print(
            f"Start to first output, {name}: median {np.median(times_s):.2f} s, "
            f"worst {max(times_s):.2f} s; CPU {np.median(cpu_s):.2f} s; {max(sizes_mb):.0f} MB"
        )


def memory(probe: Probe) -> None:
    with Subject(probe, "fusion_node").running() as subject:
        stream([subject], RATE_HZ, 2.0)
        sizes_mb = [subject.process.memory_info().rss / 1e6]
        for _ in range(10):
            subject.answers.clear()
            subject.player.play_in_step(subject.samples(100_000), probe, subject.answers)
            sizes_mb.append(subject.process.memory_info().rss / 1e6)
    print("Resident MB, every 100,000 messages:", *(f"{size:.1f}" for size in sizes_mb))


def measure(names: Sequence[str]) -> None:
    with private_network():
        for part in (cost, loss, start, memory):
            if not names or part.__name__ in names:
                with Probe.start() as probe:
                    part(probe)


def main() -> None:
    measure(())


if __name__ == "__main__":
    measure(sys.argv[1:])
