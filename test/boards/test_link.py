"""The bridge without ROS, on real pseudo-terminals and loopback sockets."""

import fcntl
import json
import os
import socket
import subprocess
import sys
import tempfile
import termios
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import serial
import serial.rfc2217
from serial_harness import plugged

from benchmarks.serial_decoders import messages
from marg_fusion.boards.emulator import Wire
from marg_fusion.boards.link import Link
from marg_fusion.boards.settings import BRIDGE_PARAMETERS
from marg_fusion.errors import ParameterError
from marg_fusion.parameters import resolve

UP = pytest.approx((0, 0, 9.81), abs=0.2)
AS_A_PLAIN_USER = """
import json, os, sys
from marg_fusion.boards.link import Link
from marg_fusion.boards.settings import BRIDGE_PARAMETERS
from marg_fusion.parameters import resolve
import grp
link = Link(resolve(BRIDGE_PARAMETERS, {"port": sys.argv[1]}))
if os.getuid() == 0:
    os.setgroups([]); os.setgid(65534); os.setuid(65534)
link.poll()
print(json.dumps(link.status().problems))
"""


class Reader:
    def __init__(self, port, settings):
        self.stamps, self.samples, self.log = [], [], []
        values = resolve(BRIDGE_PARAMETERS, {"port": str(port), **settings})
        self.link = Link(values, self.log.append)

    def until(self, condition, meanwhile=lambda: None):
        deadline_s = time.monotonic() + 60
        while True:
            meanwhile()
            for stamp_s, sample in self.link.poll():
                if sample.gyro:
                    self.stamps.append(stamp_s)
                    self.samples.append(sample)
            self.problems, self.errors, self.values = self.link.status()
            if condition():
                return self
            assert time.monotonic() < deadline_s, (self.problems, self.values)

    def take(self, count, meanwhile=lambda: None):
        wanted = len(self.samples) + count
        return self.until(lambda: len(self.samples) >= wanted, meanwhile)

    def problem(self, key):
        return self.until(lambda: key in self.problems).problems[key]


@pytest.fixture
def read():
    with ExitStack() as cleanup:

        def start(port, **settings):
            reader = Reader(port, settings)
            cleanup.callback(reader.link.close)
            return reader

        yield start


def free_port(kind):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_protocol_and_baud_are_found_without_a_byte_sent(read):
    with plugged("witmotion", rate_hz=20, wire=Wire(baud=9600)) as board:
        reader = read(board.port).take(3)
        assert (reader.values["protocol"], reader.values["baud"]) == ("witmotion", 9600)
        assert reader.samples[-1].accel == UP
        assert board.heard_bytes == 0


def test_a_razor_is_asked_for_readings_only_when_named(read):
    with plugged("razor", wire=Wire(baud=57600)) as board:
        listener = read(board.port, baud=57600)
        assert "protocol to razor" in listener.problem("outputs")
        assert board.heard_bytes == 0
        listener.link.close()
        assert read(board.port, protocol="razor").take(3).samples[-1].accel == UP


@pytest.mark.parametrize(
    ("protocol", "variant"),
    [("xsens", "factory"), ("witmotion", "factory"), ("ximu3", ""), ("hipnuc", "")],
)
def test_stored_settings_change_only_on_request(read, protocol, variant):
    with plugged(protocol, variant=variant, rate_hz=50) as board:
        reader = read(board.port, protocol=protocol, baud=115200)
        reader.until(lambda: board.sent_samples > 15).link.close()
        assert board.firmware.rate_hz == 50
        reader = read(
            board.port, protocol=protocol, baud=115200, configure=True, configure_rate=100
        )
        reader.until(lambda: board.firmware.rate_hz == 100).take(20)
        assert reader.samples[-1].accel == UP


def test_a_configured_vectornav_still_serves_a_program_that_reads_lines(read):
    with plugged("vectornav", rate_hz=40) as board:
        settings = {"baud": 115200, "configure": True, "configure_rate": 50}
        reader = read(board.port, protocol="vectornav", **settings)
        reader.until(lambda: board.firmware.rate_hz == 50).link.close()
        with serial.Serial(board.port, timeout=5) as port:
            lines = [port.readline() for _ in range(25)]
        assert [line[:7] for line in lines[5:]] == [b"$VNYMR,"] * 20


def test_the_logged_undo_code_puts_the_outputs_back(read):
    with plugged("xsens", variant="factory") as board:
        before = board.firmware.outputs
        reader = read(board.port, protocol="xsens", configure=True).take(3)
        reader.link.close()
        undoer = read(board.port, protocol="xsens", undo=reader.log[0].split("undo:=")[1])
        undoer.until(lambda: undoer.log)
        assert board.firmware.outputs == before


def test_a_silent_bno08x_is_started_at_its_one_baud_rate(read):
    with plugged("bno08x", wire=Wire(baud=3_000_000)) as board:
        reader = read(board.port, protocol="bno08x", **{"bno08x.rate": 200}).take(3)
        assert (reader.samples[-1].accel, board.firmware.rate_hz) == (UP, 200)


def test_an_xsens_that_refuses_a_rate_measures_again(read):
    with plugged("xsens") as board:
        reader = read(board.port, protocol="xsens", baud=115200, configure=True, configure_rate=77)
        assert "bad parameter" in reader.problem("refused")
        reader.take(30)


def test_an_openlog_joined_late_is_asked_for_its_header_and_goes_on(read):
    with plugged("openlog_artemis") as board:
        while board.sent_samples < 3:
            time.sleep(0.01)
        reader = read(board.port, protocol="openlog_artemis", baud=115200)
        reader.until(lambda: board.heard_bytes >= 2).take(30)
        assert board.heard_bytes == 2


def test_absent_then_plugged_then_swapped(read, tmp_path):
    reader = read(tmp_path / "imu")
    assert "Plug the board in" in reader.problem("port_absent")
    assert reader.errors == ["port_absent"]
    with plugged("xsens", tmp_path / "imu"):
        reader.take(10)
    reader.problem("port_absent")
    with plugged("hipnuc", tmp_path / "imu"):
        reader.take(10)
        assert (reader.values["protocol"], reader.values["reconnections"]) == ("hipnuc", 1)
    assert reader.stamps == sorted(set(reader.stamps))


def test_a_busy_port_is_taken_once_it_is_free(read):
    with plugged("xsens") as board:
        with serial.Serial(board.port, exclusive=True):
            reader = read(board.port)
            assert "busy" in reader.problem("port_busy")
        assert "port_busy" not in reader.take(3).problems


@pytest.mark.parametrize(
    ("mode", "key", "words"), [(0, "port_permission", "dialout"), (0o666, "port_busy", "fuser")]
)
def test_what_a_plain_user_is_told(mode, key, words):
    with plugged("xsens") as board, serial.Serial(board.port) as holder:
        fcntl.ioctl(holder.fileno(), termios.TIOCEXCL)  # As screen does; root is exempt from it.
        os.chmod(board.port, mode)
        command = [sys.executable, "-c", AS_A_PLAIN_USER, board.port]
        problems = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert words in problems[key]


def test_a_file_is_not_a_port(read):
    with tempfile.NamedTemporaryFile() as file:
        assert "serial port" in read(file.name).problem("port_failed")


def test_damage_is_counted_and_costs_only_those_samples(read):
    with plugged("hipnuc", rate_hz=500, wire=Wire(damage=0.1)) as board:
        reader = read(board.port).take(200)
        reader.problem("checksum_failures")
    assert all(sample.accel == pytest.approx((0, 0, 9.81), abs=0.3) for sample in reader.samples)
    assert min(reader.values[key] for key in ("checksum_failures", "gaps", "skipped_bytes")) >= 5


def test_axes(read):
    with plugged("xsens") as board:
        sample = read(board.port, board_axes="z,x,y", board_mag_axes="x,-y,z").take(1).samples[0]
    assert sample.accel == pytest.approx((9.81, 0, 0), abs=0.2)
    assert sample.mag == pytest.approx((-43e-6, 0, -20e-6), abs=2e-6)


def test_udp_listens_on_loopback_and_takes_rows_without_line_ends(read):
    number = free_port(socket.SOCK_DGRAM)
    reader = read(f"udp://:{number}", protocol="csv").until(lambda: True)
    assert f"0100007F:{number:04X}" in Path("/proc/net/udp").read_text()
    with socket.socket(type=socket.SOCK_DGRAM) as board:
        reader.take(20, lambda: board.sendto(b"0,0,9.8,0,0,0,20,0,-40", ("127.0.0.1", number)))
    assert all(sample.accel == UP for sample in reader.samples)
    assert "Cannot listen" in read(f"udp://127.0.0.1:{number}").problem("port_busy")


def test_udp_keeps_to_one_sender(read):
    address = ("127.0.0.1", free_port(socket.SOCK_DGRAM))
    reader = read(f"udp://{address[1]}", protocol="csv").until(lambda: True)
    with socket.socket(type=socket.SOCK_DGRAM) as a, socket.socket(type=socket.SOCK_DGRAM) as b:
        b.bind(("127.0.0.2", 0))
        a.sendto(b"0,0,9.8,0,0,0,20,0,-40\n", address)
        b.sendto(b"9.8,0,0,0,0,0,20,0,-40\n", address)
        assert "127.0.0.2" in reader.problem("second_sender")
    assert [sample.accel for sample in reader.take(1).samples] == [UP]


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_pyserial_urls(read, scheme):
    def serve():
        client, _ = server.accept()
        with client, client.makefile("wb", 0) as out, serial.serial_for_url("loop://") as line:
            manager = serial.rfc2217.PortManager(line, out) if scheme == "rfc2217" else None
            client.settimeout(0.01)
            for frame in messages("motioncal raw", 3000)[1]:
                try:
                    client.sendall(frame)
                    list(manager.filter(client.recv(999)) if manager else client.recv(999))
                except TimeoutError:
                    continue
                except OSError:
                    return

    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        reader = read(f"{scheme}://127.0.0.1:{server.getsockname()[1]}", baud=115200)
        assert "refused" in reader.problem("port_failed")
        server.listen()
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        assert reader.take(5).values["protocol"] == "motioncal"
        reader.link.close()
        thread.join()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"port": ""}, "set parameter 'port'"),
        ({"port": "udp://:99999"}, "1 to 65535"),
        ({"port": "socket://127.0.0.1"}, "HOST:PORT"),
        ({"port": "tcp://127.0.0.1:9"}, "socket://"),
        ({"configure": True}, "named"),
        ({"protocol": "csv", "configure": True}, "no settings"),
        ({"protocol": "witmotion", "configure": True, "configure_rate": 77}, "10, 20, 50"),
        ({"protocol": "witmotion", "undo": "ffaa000100"}, "undo code"),
        ({"board_axes": "y,x,z"}, "left-handed"),
    ],
)
def test_settings_that_cannot_work_are_refused_at_once(settings, words, tmp_path):
    with pytest.raises(ParameterError, match=words):
        Link(resolve(BRIDGE_PARAMETERS, {"port": str(tmp_path / "imu"), **settings}))
