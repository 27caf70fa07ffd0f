"""Where a board's bytes come from: a device, a pyserial URL or a UDP address."""

import errno
import os
import re
import select
import socket
import stat
import termios
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import serial

from marg_fusion.errors import MargFusionError, ParameterError

_LOOPBACK = "127.0.0.1"
_LARGEST_READ = 65536
_WAIT_S = 0.05
_NETWORK_SCHEMES = ("socket", "rfc2217")
_SENDER_TIMEOUT_S = 1.0
_PRINTABLE = re.compile(rb"[ -~\t]+")
_UNENDED_TEXT_BYTES = 300  # Longer than any row, so this much without LF means that none comes.
_FAILURES = (OSError, termios.error, ValueError)  # SerialException is an OSError.


class PortError(MargFusionError):
    """The port cannot be used now, but may be later. `kind` is a stable key for the cause."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind


class Port:
    has_baud = False
    is_stream = True  # It may begin in the middle of a message.
    can_die_silently = False

    def read(self) -> bytes:
        """Return what has arrived as soon as anything has, or nothing after a short wait."""
        raise NotImplementedError

    def write(self, data: bytes) -> None:
        raise NotImplementedError

    def set_baud(self, baud: int) -> None:
        """Change speed and discard what came at the old one."""

    def close(self) -> None:
        raise NotImplementedError


def check_port_name(name: str) -> None:
    """Raise ParameterError for a name that no amount of waiting will make right."""
    if not name.strip() or "\0" in name:
        raise ParameterError(
            f"set parameter 'port', as in '--ros-args -p port:=/dev/ttyUSB0'. {_ports_present()}"
        )
    scheme = _scheme(name)
    if scheme == "udp" or scheme in _NETWORK_SCHEMES:
        _address(name)
    elif scheme and scheme != "hwgrep":  # That one looks for its device at once.
        try:
            serial.serial_for_url(name, do_not_open=True)
        except _FAILURES as error:
            raise ParameterError(
                f"parameter 'port' cannot be {name!r} ({error}); give a device path, udp://:PORT, "
                "socket://HOST:PORT or another pyserial URL"
            ) from None


def open_port(name: str, baud: int) -> Port:
    return UdpPort(name) if _scheme(name) == "udp" else SerialPort(name, baud)


class SerialPort(Port):
    def __init__(self, name: str, baud: int) -> None:
        self._name = name
        self.has_baud = _scheme(name) != "socket"
        self.can_die_silently = _scheme(name) in _NETWORK_SCHEMES
        try:
            self._serial = serial.serial_for_url(
                os.path.expanduser(name), baud, timeout=0, exclusive=True, do_not_open=True
            )
            if _scheme(name) != "rfc2217":  # It has no write timeout.
                self._serial.write_timeout = 1.0
            self._serial.open()
        except (*_FAILURES, re.error) as error:
            raise _explain(name, error) from None
        try:
            self._descriptor = self._serial.fileno()
        except OSError:
            self._descriptor = None
            self._serial.timeout = _WAIT_S
        with suppress(AttributeError, NotImplementedError, *_FAILURES):
            self._serial.set_low_latency_mode(True)  # FTDI adapters otherwise batch for 16 ms.

    def read(self) -> bytes:
        try:
            if self._descriptor is None:
                data = self._serial.read(1)
                return data + self._serial.read(min(self._serial.in_waiting, _LARGEST_READ))
            is_ready = select.select([self._descriptor], [], [], _WAIT_S)[0]
            return self._serial.read(_LARGEST_READ) if is_ready else b""
        except _FAILURES as error:
            raise self._lost(error) from None

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except _FAILURES as error:
            raise self._lost(error) from None

    def set_baud(self, baud: int) -> None:
        try:
            with suppress(ValueError):  # An adapter need not support every rate that we try.
                self._serial.baudrate = baud
            self._serial.reset_input_buffer()
        except _FAILURES as error:
            raise self._lost(error) from None

    def close(self) -> None:
        with suppress(*_FAILURES):
            self._serial.close()

    def _lost(self, error: Exception) -> PortError:
        return PortError(
            "port_lost",
            f"Lost {self._name} ({error}). Check the cable and the power, and that no other "
            "program reads the port. Reconnecting.",
        )


class UdpPort(Port):
    """Listens to one sender at a time, because two boards' bytes would make nonsense of both."""

    is_stream = False

    def __init__(self, name: str) -> None:
        host, number = _address(name)
        self._socket = socket.socket(
            socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
        )
        try:
            self._socket.bind((host, number))
        except OSError as error:
            self._socket.close()
            raise PortError(
                "port_busy" if error.errno == errno.EADDRINUSE else "port_failed",
                f"Cannot listen on {name}: {error.strerror}. Give an address of this machine, and "
                "a port number above 1023 that no other program uses. Still trying.",
            ) from None
        self._socket.settimeout(_WAIT_S)
        self.other_sender: tuple[str, float] | None = None  # Who, and when last.
        self._sender: tuple[str, int] | None = None
        self._heard_at_s = 0.0
        self._unended_text = 0

    def read(self) -> bytes:
        try:
            data, sender = self._socket.recvfrom(_LARGEST_READ)
        except OSError:
            return b""
        now_s = time.monotonic()
        if self._sender not in (None, sender):
            # A sketch may open a socket for each datagram, so only the host identifies it.
            is_same_host = self._sender is not None and self._sender[0] == sender[0]
            if not is_same_host and now_s - self._heard_at_s < _SENDER_TIMEOUT_S:
                self.other_sender = (sender[0], now_s)
                return b""
        self._sender, self._heard_at_s = sender, now_s
        self._unended_text = self._unended_text + len(data) if _PRINTABLE.fullmatch(data) else 0
        return data + b"\n" if self._unended_text > _UNENDED_TEXT_BYTES else data

    def write(self, data: bytes) -> None:
        if self._sender:
            with suppress(OSError):
                self._socket.sendto(data, self._sender)

    def close(self) -> None:
        self._socket.close()


def _scheme(name: str) -> str:
    return name.partition("://")[0].lower() if "://" in name else ""


def _address(name: str) -> tuple[str, int]:
    scheme = _scheme(name)
    with suppress(ValueError):
        parts = urlsplit(re.sub(r"://(\d+)$", r"://:\1", name))
        if parts.port and (parts.hostname or scheme == "udp"):
            (parts.hostname or "").encode("idna")
            return parts.hostname or _LOOPBACK, parts.port
    form = "udp://:PORT or udp://ADDRESS:PORT" if scheme == "udp" else f"{scheme}://HOST:PORT"
    raise ParameterError(f"parameter 'port' must be {form}, with PORT 1 to 65535, not {name!r}")


def _explain(name: str, error: Exception) -> PortError:
    number = getattr(error, "errno", None)
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        kind, text = "port_absent", f"{name} is not there. Plug the board in. {_ports_present()}"
    elif number in (errno.EACCES, errno.EPERM):
        group = _group_of(name)
        kind = "port_permission"
        text = (
            f"No permission to open {name}. Join the {group} group with 'sudo usermod -aG {group} "
            "$USER', then log out and in."
        )
    elif number in (errno.EBUSY, errno.EAGAIN):
        kind = "port_busy"
        text = (
            f"{name} is busy. Close the program that holds it, such as a serial monitor, "
            f"ModemManager or another bridge; 'fuser -v {name}' names it."
        )
    elif _scheme(name):
        kind, text = "port_failed", f"{error}. Check the address, and that the other end is up."
    else:
        kind = "port_failed"
        text = f"Cannot use {name} ({error}). Check that it is a serial port and takes this baud."
    return PortError(kind, f"{text} Still trying.")


def _group_of(name: str) -> str:
    """The group that may use the device: uucp on some distributions."""
    with suppress(OSError, KeyError):
        path = Path(name)
        if path.stat().st_mode & stat.S_IRGRP and path.group() != "root":
            return path.group()
    return "dialout"


def _ports_present() -> str:
    names = sorted(Path("/dev/serial/by-id").glob("*")) or sorted(
        path for pattern in ("ttyUSB*", "ttyACM*") for path in Path("/dev").glob(pattern)
    )
    if not names:
        return "There is no USB serial port now."
    return f"USB serial ports now: {', '.join(map(str, names))}."
