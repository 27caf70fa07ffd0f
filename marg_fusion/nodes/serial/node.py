"""Publish a serial MARG board's readings on imu/data_raw and imu/mag.

    serial_bridge --ros-args -p port:=/dev/ttyUSB0
    serial_bridge --ros-args -p port:=/dev/ttyUSB0 --params-file config/boards/xsens.yaml

docs/serial.md lists the boards and the parameters.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from rclpy.node import Node
from sensor_msgs.msg import Imu, MagneticField

from marg_fusion.boards.link import Link
from marg_fusion.boards.settings import BRIDGE_PARAMETERS
from marg_fusion.boards.stamps.epoch import Epoch
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.diagnostics import Diagnostics
from marg_fusion.nodes.common.node_parameters import NodeParameters
from marg_fusion.nodes.common.parameter_sections import ParameterSections
from marg_fusion.nodes.common.running import create_wall_timer
from marg_fusion.nodes.common.topics import advertise
from marg_fusion.protocols.decoder import Sample

_DEPTH = 1000  # The first samples of a connection go out at once.
_REPORT_PERIOD_S = 1.0
_NOTABLE_LEAD_S = 0.05


class SerialBridge(Node):
    """A thread of its own reads and publishes, so that no callback delays an arrival time."""

    def __init__(self) -> None:
        super().__init__("serial_bridge")
        settings = NodeParameters(self, BRIDGE_PARAMETERS)
        values = settings.values
        self._port = values["port"]
        self._link = Link(values, self._log_change)
        clock = self.get_clock()
        self._epoch = Epoch(
            lambda: clock.now().nanoseconds, may_pause=self.get_parameter("use_sim_time").value
        )
        self._frame = cdr.pack_frame(values["frame_id"].lstrip("/") or "imu_link")
        self._gyro_covariance = _diagonal(values["angular_velocity_stddev"])
        self._accel_covariance = _diagonal(values["linear_acceleration_stddev"])
        self._mag_covariance = _diagonal(values["magnetic_field_stddev"])
        self._imu = advertise(self, Imu, "imu/data_raw", _DEPTH)
        self._mag = advertise(self, MagneticField, "imu/mag", _DEPTH)
        self._diagnostics = Diagnostics(self, "board")
        self._setup_problems = settings.misspelt()
        self._setup_problems |= ParameterSections(sys.argv).problems(
            self.get_fully_qualified_name()
        )
        self._announced = ""
        create_wall_timer(self, _REPORT_PERIOD_S, self._report)
        self._stop = Event()
        self._thread = ThreadPoolExecutor(1)
        self._reading = self._thread.submit(self._read)

    def close(self) -> None:
        self._stop.set()
        self._thread.shutdown()

    def _log_change(self, note: str) -> None:
        self.get_logger().warning(note)  # The undo code must show at quiet log levels too.

    def _read(self) -> None:
        try:
            while not self._stop.is_set():
                for steady_s, sample in self._link.poll():
                    self._publish(self._epoch.stamp_ns(steady_s), sample)
        finally:
            self._link.close()

    def _publish(self, stamp_ns: int, sample: Sample) -> None:
        if sample.mag:  # First, so that a filter has it when the Imu of the same stamp comes.
            stamp = cdr.pack_stamp(self._epoch.rising(stamp_ns, "mag"))
            self._mag.publish(cdr.pack_field(stamp, self._frame, sample.mag, self._mag_covariance))
        if sample.gyro and sample.accel:
            stamp = cdr.pack_stamp(self._epoch.rising(stamp_ns, "imu"))
            covariances = (self._gyro_covariance, self._accel_covariance)
            self._imu.publish(
                cdr.pack_raw_imu(stamp, self._frame, sample.gyro, sample.accel, *covariances)
            )

    def _report(self) -> None:
        if self._reading.done():
            self._reading.result()  # Better to end with its exception than to live on deaf.
        problems, errors, values = self._link.status()
        if self._epoch.lead_s > _NOTABLE_LEAD_S:
            problems["clock_set_back"] = (
                f"The system clock was set back. Stamps keep rising, so they are "
                f"{self._epoch.lead_s:.2f} s ahead and close in slowly. Restart the bridge, or "
                "start it after the clock is set."
            )
        if values["rate_hz"] and not errors:
            speed = f" at {values['baud']} baud" if values["baud"] else ""
            if (
                news := f"Reading {values['protocol']} from {self._port}{speed}"
            ) != self._announced:
                self.get_logger().info(news)
                self._announced = news
        elif errors:
            self._announced = ""
        self._diagnostics.report(
            problems | self._setup_problems, values, hardware_id=self._port, errors=errors
        )


def _diagonal(deviation: float) -> tuple[float, ...]:
    return tuple(deviation**2 if index % 4 == 0 else 0.0 for index in range(9))
