"""What fusion_node costs in its own process, with default parameters and a magnetometer.

python -m benchmarks.node [cost] [loss] [start] [memory]
"""

import itertools
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
ROUNDS = 15
ROUND_S = 1
FASTER_HZ = (2000, 4000, 6000, 8000, 10000, 12000, 15000, 20000, 25000, 30000)
COMMANDS = {
    "fusion_node": node_command("fusion_node"),
    "relay": [sys.executable, str(Path(__file__).with_name("node_relay.py")), "--ros-args", *QUIET],
}
MOTION = list(pack_recording(simulator.simulate(motions.hand_held(), 20.0, RATE_HZ)))


class Subject:
    """A node under measurement, in a namespace of its own."""

    def __init__(self, probe: Probe, name: str) -> None:
        self.probe = probe
        self.player = Player(probe.node, f"/{name}/")
        self.answers: list[tuple[int, float]] = []
        self.indices = itertools.count()
        probe.node.create_subscription(Imu, f"/{name}/imu/data", self._hear, 5000, raw=True)
        self.command = [*COMMANDS[name], "-r", f"__ns:=/{name}"]
        self.name = f"/{name}/{name}"

    def _hear(self, data: bytes) -> None:
        self.answers.append((cdr.read_stamp(data), time.perf_counter()))

    @contextmanager
    def running(self) -> Iterator["Subject"]:
        with Process(self.command) as child:
            self.process = psutil.Process(child.popen.pid)
            self.probe.connect(self.name)
            self.stream(RATE_HZ, 2.0)
            yield self

    def samples(self, count: int) -> Iterator[PackedSample]:
        """The motion over and over, with stamps that keep rising."""
        for index in itertools.islice(self.indices, count):
            stamp_ns = (10**12 + index) * (cdr.NANOSECONDS // RATE_HZ)
            head = cdr.LITTLE_ENDIAN + cdr.pack_stamp(stamp_ns)
            _, imu, mag, _ = MOTION[index % len(MOTION)]
            yield PackedSample(stamp_ns, head + imu[len(head) :], head + mag[len(head) :])

    def stream(self, rate_hz: int, duration_s: float, imu_first: bool = False) -> dict:
        """Send at a steady pace. Latency runs from publishing the Imu to hearing the answer."""
        samples, sent_s = list(self.samples(round(rate_hz * duration_s))), {}
        self.answers.clear()
        cpu_s, start_s = self._cpu_s(), time.perf_counter()
        for index, sample in enumerate(samples):
            self._spin_until(start_s + index / rate_hz)
            if not imu_first:
                self.player.mag.publish(sample.mag)
            sent_s[sample.stamp_ns] = time.perf_counter()
            self.player.imu.publish(sample.imu)
            if imu_first:
                self.player.mag.publish(sample.mag)
        achieved_hz = len(samples) / (time.perf_counter() - start_s)
        self._drain(len(samples))
        latencies = [at_s - sent_s[stamp] for stamp, at_s in self.answers if stamp in sent_s]
        return {
            "cpu_us": (self._cpu_s() - cpu_s) / len(samples) * 1e6,
            "latencies_us": np.array(latencies) * 1e6,
            "lost": len(samples) - len(latencies),
            "achieved_hz": achieved_hz,
        }

    def first_output_s(self) -> tuple[float, float]:
        """Time and CPU time from starting the process, with the input already flowing at 100 Hz."""
        self.answers.clear()
        started_s = time.perf_counter()
        with Process(self.command) as child:
            self.process = psutil.Process(child.popen.pid)
            for sample in self.samples(6000):
                self.player.send(sample)
                self._spin_until(time.perf_counter() + 0.01)
                if self.answers:
                    break
            cpu_s = self._cpu_s()
        self._drain(sys.maxsize)
        return self.answers[0][1] - started_s, cpu_s

    def _cpu_s(self) -> float:
        """Of all threads, in finer steps than psutil's: Linux's clock id for a process."""
        return time.clock_gettime((~self.process.pid << 3) | 2)

    def _spin_until(self, due_s: float) -> None:
        self.probe.executor.spin_once(timeout_sec=1e-6)
        while (left_s := due_s - time.perf_counter()) > 0.0:
            self.probe.executor.spin_once(timeout_sec=left_s)

    def _drain(self, expected: int) -> None:
        heard = -1
        while heard < len(self.answers) < expected:
            heard, give_up_s = len(self.answers), time.perf_counter() + 1.0
            while len(self.answers) == heard and time.perf_counter() < give_up_s:
                self.probe.executor.spin_once(timeout_sec=0.1)


def cost(probe: Probe) -> None:
    def compare(title: str, imu_first: bool = False) -> None:
        # In turns, so that both meet the same load.
        rounds = [[s.stream(RATE_HZ, ROUND_S, imu_first) for s in subjects] for _ in range(ROUNDS)]
        rows = []
        for results in zip(*rounds, strict=True):
            latencies = np.concatenate([result["latencies_us"] for result in results])
            cpu_us = np.median([result["cpu_us"] for result in results])
            rows.append(np.array([cpu_us, *np.percentile(latencies, [50, 99])]))
        print(title)
        for name, row in zip(COMMANDS, rows, strict=True):
            print(f"  {name:12}" + "".join(f"{value:12.0f}" for value in row))
        print(f"  {'ratio':12}" + "".join(f"{value:12.2f}" for value in rows[0] / rows[1]))

    print(f"At {RATE_HZ} Hz, µs{'CPU/message':>13}{'median':>12}{'99th pct':>12}  (latency)")
    with (
        Subject(probe, "fusion_node").running() as ours,
        Subject(probe, "relay").running() as plain,
    ):
        subjects = (ours, plain)
        compare("Magnetometer first")
        compare("IMU first", imu_first=True)
        probe.node.create_subscription(TFMessage, "/tf", lambda _: None, 100, raw=True)
        probe.connect(ours.name)
        compare("Magnetometer first, with a subscriber to /tf")


def loss(probe: Probe) -> None:
    with Subject(probe, "fusion_node").running() as subject:
        print(f"Lost at {RATE_HZ} Hz in 60 s: {subject.stream(RATE_HZ, 60.0)['lost']}")
        best_hz, limit = RATE_HZ, "the highest rate tried"
        for rate_hz in FASTER_HZ:
            result = subject.stream(rate_hz, 4.0)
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
        times_s, cpu_s = np.transpose([subject.first_output_s() for _ in range(5)])
        print(
            f"Start to first output, {name}: median {np.median(times_s):.2f} s, "
            f"worst {max(times_s):.2f} s; CPU {np.median(cpu_s):.2f} s"
        )


def memory(probe: Probe) -> None:
    with Subject(probe, "fusion_node").running() as subject:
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
