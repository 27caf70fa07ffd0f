"""What wheel odometry shows of the gyro and the mounting, on a robot that never tilts."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from marg_fusion import rotation
from marg_fusion.analysis.sensor.checks.inertial import DEGREE, RANGE_FACTORS, wrong_gyro
from marg_fusion.analysis.sensor.checks.verdict import Check
from marg_fusion.analysis.sensor.driving import HEADING, Drive
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.analysis.sensor.turning import AXIS_ORDERS
from marg_fusion.rotation import Array

SAME_TURN = math.log(1.25)  # Wheels with a carefully measured track still differ by a tenth.
WORST_SKID = 3.0  # Skid steer reports 1.7 times a turn on a floor, and more in sand.
SAME_AXIS_COSINE = math.cos(math.radians(25))
SAME_MOUNTING_RAD = math.radians(12)  # Less may be the floor's slope, or slip.
_COMMON_FACTORS = (*RANGE_FACTORS, DEGREE, 1 / DEGREE)
_RIGHT_ANGLES = AXIS_ORDERS[np.linalg.det(AXIS_ORDERS) > 0]


def check_axes(readings: Readings, drive: Drive) -> Check | None:
    """A problem unless the gyro reads the wheels' turns about the accelerometer's vertical."""
    is_reversed = drive.wheels_turn_left is False
    axis = -drive.turn_axis if is_reversed else drive.turn_axis
    if axis @ drive.up > SAME_AXIS_COSINE:
        message = "The odometry's turn rate is positive to the right. Have it count to the left."
        return Check("wheels", "problem", message) if is_reversed else None
    orders = AXIS_ORDERS[AXIS_ORDERS @ axis @ drive.up > SAME_AXIS_COSINE]
    if not len(orders) or (axis @ drive.up < -SAME_AXIS_COSINE and drive.wheels_turn_left is None):
        message = (
            "The gyro reads the wheels' left turns as right turns, or about a slanted axis. Either "
            "gyro_axes or the odometry's sign is wrong. To tell, speed up, brake and drive curves."
        )
        return Check("gyro_axes", "problem", message)
    least_change = max(orders, key=lambda order: (np.trace(order), np.linalg.det(order)))
    message = (
        "By the wheels, the gyro's axes disagree with the accelerometer's. If the accelerometer's "
        "are right, set gyro_axes. Level driving shows only the vertical axis; to check the other "
        "two, tilt the robot to and fro."
    )
    return Check("gyro_axes", "problem", message, {}, readings.reordered("gyro", least_change))


def check_scale(readings: Readings, drive: Drive) -> Check | None:
    """The verdict on the gyro's unit, if the wheels and a third witness allow one."""
    seen, true = drive.gyro_per_wheels, drive.true_per_wheels
    if not (true or drive.has_turn_rate):
        return None
    if _is_same(seen, true or 1.0):
        return Check("gyro_unit", "ok", f"rad/s, by {drive.witness or 'the wheels'}")
    if true and (drive.is_witness_sure or _is_same(true, 1.0)):
        measured = (1.0 if _is_same(true, 1.0) else true) / seen
        evidence = f"only then does it agree with {drive.witness} (measured: {measured:.3g})"
        # A body that leans in curves feels up to a fifth more force: too rough for an odd factor.
        if factor := _common(measured) or (measured if drive.witness == HEADING else None):
            return wrong_gyro(readings, factor, evidence)
    if _is_same(seen, 1.0):  # Two against one, but the odometry may have copied the gyro.
        return None
    # Wheels that slip report too much, and never too little.
    if seen > 1.0 and not true and (factor := _common(1 / seen)):
        evidence = f"it reads {seen:.3g} times the wheels' turn rate, if their track width is right"
        return wrong_gyro(readings, factor, evidence)
    message = (
        f"The gyro reads {seen:.3g} times the wheels' turn rate. That may be skid steer, a wrong "
        f"track width or unit, or gyro_scale {1 / seen:.3g}. To tell, speed up, brake and drive "
        "curves, or tilt the robot to and fro."
    )
    return Check("gyro_unit", "unknown" if 1 / WORST_SKID < seen < 1.0 else "problem", message)


def check_turns(drive: Drive) -> Check:
    """The gyro must have been found right."""
    reported = 1 / drive.gyro_per_wheels
    figures = {"turn_per_gyro": reported}
    if _is_same(reported, 1.0):
        return Check("wheels", "ok", f"They report {reported:.2f} times each turn", figures)
    cause = "as skid steer does; otherwise check" if 1.0 < reported < WORST_SKID else "so check"
    message = f"They report {reported:.3g} times each turn, {cause} the track width and the unit."
    return Check("wheels", "note", message, figures)


def check_mounting(readings: Readings, drive: Drive) -> Check:
    given = readings.raw.with_mountings(readings.parameters)
    mounting, wheels = (
        rotation.from_rpy(given.get(name, (0.0, 0.0, 0.0)))
        for name in ("mounting_rpy", "wheels_rpy")
    )
    believed = rotation.single_to_matrix(rotation.relative(wheels, mounting))
    # With no sign of which way is forward, the mounting's yaw is left as it is.
    forward = drive.forward
    if forward is None:
        forward = believed[0] if abs(believed[0] @ drive.up) < 0.9 else believed[2]
    left = np.cross(drive.up, forward)
    left /= np.linalg.norm(left)
    found = np.array([np.cross(left, drive.up), left, drive.up])  # Sensor to vehicle.
    doubt = " To tell which way it faces, speed up and brake." * (drive.forward is None)
    if _angle_rad(found, believed) < SAME_MOUNTING_RAD:
        if doubt:
            return Check("mounting", "unknown", f"The IMU is level with the wheels.{doubt}")
        return Check("mounting", "ok", "The IMU faces the way the wheels drive")
    square = min(_RIGHT_ANGLES, key=lambda order: _angle_rad(found, order))
    found = square if _angle_rad(found, square) < SAME_MOUNTING_RAD else found
    w_last = Rotation.from_matrix(found).as_quat()
    angles = [round(angle, 4) + 0.0 for angle in rotation.single_to_rpy(np.roll(w_last, 1))]
    message = (
        "By gravity and the wheels, the IMU has a roll, pitch and yaw of {:.0f}°, {:.0f}° and "
        "{:.0f}° on the robot. Set mounting_rpy, or publish that on /tf_static and set base_frame."
    ).format(*np.degrees(angles))
    changes = {"mounting_rpy": angles}
    if any(readings.values["wheels_rpy"]):
        changes["wheels_rpy"] = [0.0, 0.0, 0.0]
    return Check("mounting", "problem", message + doubt, {}, changes)


def _angle_rad(first: Array, second: Array) -> float:
    return math.acos(np.clip((np.sum(first * second) - 1) / 2, -1.0, 1.0))


def _is_same(first: float, second: float) -> bool:
    return abs(math.log(first / second)) < SAME_TURN


def _common(measured: float) -> float | None:
    nearest = min(_COMMON_FACTORS, key=lambda factor: abs(math.log(factor / measured)))
    return nearest if _is_same(nearest, measured) else None
