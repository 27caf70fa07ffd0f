"""Run nodes where no robot can hear them: for the demo, the tests and the benchmarks."""

import fcntl
import os
import random
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from marg_fusion.errors import MargFusionError

# Robots mostly use low domains; those above 101 clash with Linux's ephemeral ports.
_DOMAINS = range(40, 102)

# Shared memory alone, so no socket is opened at all. A new process may not find the others until
# they next announce themselves, which by default is every 3 s.
_LOCAL_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>memory</transport_id>
      <type>SHM</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="local" is_default_profile="true">
    <rtps>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports><transport_id>memory</transport_id></userTransports>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>250000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
"""
# Jazzy and Humble read only the FASTRTPS_ variable below, and Kilted warns that it is set.
QUIET = ("--log-level", "rmw_fastrtps_shared_cpp:=error")


@contextmanager
def private_network() -> Iterator[None]:
    """Confine this process and its children to this machine and to a ROS domain of their own.

    Enter it before the first node is created: Fast DDS reads its profile once.
    """
    with _unused_domain() as domain, tempfile.NamedTemporaryFile("w", suffix=".xml") as profile:
        profile.write(_LOCAL_PROFILE)
        profile.flush()
        settings = {
            "ROS_DOMAIN_ID": str(domain),
            "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
            "FASTDDS_DEFAULT_PROFILES_FILE": profile.name,
            "FASTRTPS_DEFAULT_PROFILES_FILE": profile.name,
            "FASTDDS_BUILTIN_TRANSPORTS": None,
            "ROS_DISCOVERY_SERVER": None,
            "ROS_LOCALHOST_ONLY": None,
            "ROS_STATIC_PEERS": None,
            "ROS2_EASY_MODE": None,
        }
        before = {name: os.environ.get(name) for name in settings}
        _set_environment(settings)
        try:
            yield
        finally:
            _set_environment(before)


def node_command(executable: str, *ros_arguments: str) -> list[str]:
    """Return the command that runs one of our nodes, however the package was installed."""
    code = f"from marg_fusion.nodes.main import {executable}; {executable}()"
    return [sys.executable, "-c", code, "--ros-args", *QUIET, *ros_arguments]


class Process:
    """A child process whose output is kept. Leaving the `with` block stops it."""

    def __init__(self, command: Sequence[str], environment: Mapping[str, str] | None = None):
        self._log = tempfile.TemporaryFile("ab+")  # noqa: SIM115 - closed by __exit__
        self.popen = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=subprocess.STDOUT,
            env={**os.environ, "PYTHONUNBUFFERED": "1", **(environment or {})},
        )

    @property
    def output(self) -> str:
        """Everything written to stdout and stderr so far."""
        descriptor = self._log.fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")

    def stop(self, signal_number: int = signal.SIGINT, timeout_s: float = 20.0) -> int:
        """Send a signal and return the exit status, which is -9 if it had to be killed."""
        self.popen.send_signal(signal_number)
        with suppress(subprocess.TimeoutExpired):
            return self.popen.wait(timeout_s)
        self.popen.kill()
        return self.popen.wait()

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_exception: object) -> None:
        self.stop()
        self._log.close()


@contextmanager
def _unused_domain() -> Iterator[int]:
    """Hold a domain by a file lock, which the system releases even if we are killed."""
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        path = Path(tempfile.gettempdir(), f"marg_fusion_domain_{domain}.lock")
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o644)
        except PermissionError:
            continue
        with open(descriptor) as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
    raise MargFusionError("every spare ROS domain is in use; wait for another run to finish")


def _set_environment(settings: Mapping[str, str | None]) -> None:
    for name, value in settings.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
