"""A simulated vehicle with every aid, and its messages as rosbags serialises them."""

from dataclasses import replace

import numpy as np
from bag_support import ROS2, START_NS, header, sensor_messages

from marg_fusion import rotation
from marg_fusion.simulation import driving

TURNED = rotation.from_rpy((np.pi, 0.0, np.pi / 2))  # An IMU upside down and facing left.
SIDEWAYS_SPEED = 0.05  # In `as_drivers_send`.


def aided_drive(seconds=12.0, rate_hz=50):
    """It begins under way, and faces east only by the IMU's own reckoning."""
    t = driving.clock(seconds, rate_hz)
    speed, turn_rate = 3.0 + 2.0 * np.sin(0.5 * t), 0.3 * np.sin(0.3 * t + 1.0)
    run = driving.drive(t, speed, turn_rate, pitch=0.02)
    truth = rotation.multiply(rotation.about_vertical(1.0), run.truth)
    noise = np.random.default_rng(1).standard_normal((len(t), 6)) * 0.005
    return replace(
        run,
        mag=None,
        truth=truth,
        speed=driving.every(speed + noise[:, 0], 2),
        turn_rate=driving.every(turn_rate + noise[:, 1], 2),
        velocity=driving.every(
            rotation.rotate(truth, np.outer(speed, [1, 0, 0])) + noise[:, 2:5], 10
        ),
        heading=driving.every(rotation.to_rpy(truth)[:, 2] + noise[:, 5], 5),
    )


def with_turned_imu(run):
    gyro, accel = (rotation.rotate(rotation.conjugate(TURNED), v) for v in (run.gyro, run.accel))
    return replace(run, gyro=gyro, accel=accel, truth=rotation.multiply(run.truth, TURNED))


def _make(store, name, *fields):
    return store.types[f"geometry_msgs/msg/{name}"](*fields)


def _twist(store, linear, turn_rate, variances):
    vectors = _make(store, "Vector3", *linear), _make(store, "Vector3", 0.0, 0.0, turn_rate)
    twist = _make(store, "Twist", *vectors)
    return _make(store, "TwistWithCovariance", twist, np.diag(np.array(variances, float)).ravel())


def odometry(stamp_ns, speed, turn_rate, variances=(0,) * 6, store=ROS2, frame="base_link"):
    pose = _make(
        store, "Pose", _make(store, "Point", 1, 2, 3), _make(store, "Quaternion", 0, 0, 0, 1)
    )
    return store.types["nav_msgs/msg/Odometry"](
        header(store, stamp_ns, "odom"),
        frame,
        _make(store, "PoseWithCovariance", pose, np.full(36, 1e6)),
        _twist(store, (speed, 0.0, 0.0), turn_rate, variances),
    )


def velocity(stamp_ns, enu, variances=None, store=ROS2, frame="gps"):
    twist, head = _twist(store, enu, 0.0, variances or (0,) * 6), header(store, stamp_ns, frame)
    if variances:
        return _make(store, "TwistWithCovarianceStamped", head, twist)
    return _make(store, "TwistStamped", head, twist.twist)


def heading(stamp_ns, wxyz, store=ROS2, frame="gps"):
    turn = _make(store, "Quaternion", *np.roll(wxyz, -1))
    return _make(store, "QuaternionStamped", header(store, stamp_ns, frame), turn)


def vector(stamp_ns, enu, store=ROS2, frame="gps"):
    fields = header(store, stamp_ns, frame), _make(store, "Vector3", *enu)
    return _make(store, "Vector3Stamped", *fields)


def fix(stamp_ns, enu, variance=1.0, status=0, store=ROS2, frame="gps"):
    """`enu` is in metres from 60° north and 180° east."""
    longitude = (enu[0] / 55_800.0) % 360.0 - 180.0
    return store.types["sensor_msgs/msg/NavSatFix"](
        header(store, stamp_ns, frame),
        store.types["sensor_msgs/msg/NavSatStatus"](status, 1),
        *(60.0 + enu[1] / 111_412.3, longitude, 50.0 + enu[2]),
        variance * np.eye(3).ravel(),
        2,
    )


def imu_heading(stamp_ns, wxyz, variances=(1e3, 1e3, 1e-4), store=ROS2, frame="gps"):
    turn, zero = _make(store, "Quaternion", *np.roll(wxyz, -1)), _make(store, "Vector3", 0, 0, 0)
    spread = np.diag(np.array(variances, float)).ravel()
    fields = header(store, stamp_ns, frame), turn, spread, zero, -np.ones(9), zero, -np.ones(9)
    return store.types["sensor_msgs/msg/Imu"](*fields)


def pose(stamp_ns, wxyz, variances=None, store=ROS2, frame="map"):
    turn, head = _make(store, "Quaternion", *np.roll(wxyz, -1)), header(store, stamp_ns, frame)
    place = _make(store, "Pose", _make(store, "Point", 1, 2, 3), turn)
    if not variances:
        return _make(store, "PoseStamped", head, place)
    spread = np.diag(np.array(variances, float)).ravel()
    place = _make(store, "PoseWithCovariance", place, spread)
    return _make(store, "PoseWithCovarianceStamped", head, place)


def number(value, store=ROS2):
    return store.types["std_msgs/msg/Float64"](value)


def static(*links):
    """Each link is a parent, a child and an orientation."""
    origin = _make(ROS2, "Vector3", 0.0, 0.0, 0.0)
    transforms = [
        _make(
            ROS2,
            "TransformStamped",
            header(ROS2, 0, parent),
            child,
            _make(ROS2, "Transform", origin, _make(ROS2, "Quaternion", *np.roll(turn, -1))),
        )
        for parent, child, turn in links
    ]
    return "/tf_static", START_NS, ROS2.types["tf2_msgs/msg/TFMessage"](transforms)


def aid_messages(run, store=ROS2, shift_ns=0, variances=None):
    """Rows for `write_bag`, each recorded just before its sample, but stamped `shift_ns` off."""
    for i, time_ns in enumerate((START_NS + run.exact_stamps_ns()).tolist()):
        stamp_ns = time_ns + shift_ns
        if run.speed is not None and np.isfinite(run.speed[i]):
            yield "/odom", time_ns, odometry(stamp_ns, run.speed[i], run.turn_rate[i], store=store)
        if run.velocity is not None and np.isfinite(run.velocity[i, 0]):
            yield "/gnss/velocity", time_ns, velocity(stamp_ns, run.velocity[i], variances, store)
        if run.heading is not None and np.isfinite(run.heading[i]):
            turn = rotation.about_vertical(run.heading[i])
            yield "/gnss/heading", time_ns, heading(stamp_ns, turn, store)


def as_drivers_send(run, shift_ns=0):
    """The wheels as a twist, positions on GNSS time, and a bearing in degrees with no stamp."""
    facing = rotation.rotate(run.truth, np.array([1.0, 0.0, 0.0]))
    speeds = np.interp(run.t, run.t[::2], run.speed[::2])
    places = np.cumsum(facing * speeds[:, None], axis=0) * (run.t[1] - run.t[0])
    for i, time_ns in enumerate((START_NS + run.exact_stamps_ns()).tolist()):
        if np.isfinite(run.speed[i]):
            twist = _twist(
                ROS2, (run.speed[i], SIDEWAYS_SPEED, 0.0), run.turn_rate[i], (0,) * 6
            ).twist
            head = header(ROS2, time_ns, "base_link")
            yield "/odom", time_ns, _make(ROS2, "TwistStamped", head, twist)
        if np.isfinite(run.velocity[i, 0]):
            yield "/gnss/velocity", time_ns, fix(time_ns + shift_ns, places[i])
        if np.isfinite(run.heading[i]):
            yield "/gnss/heading", time_ns, number((90.0 - np.degrees(run.heading[i])) % 360.0)


def all_messages(run, store=ROS2, **options):
    return [*sensor_messages(run, store), *aid_messages(run, store, **options)]


def save_aided_csv(path, run):
    names = "t,gx,gy,gz,ax,ay,az,speed,turn_rate,velocity_east,velocity_north,velocity_up,heading"
    table = np.column_stack([*run.samples[:3], *run.aids.values()])
    rows = (",".join(map(repr, row)).replace("nan", "") for row in table.tolist())
    path.write_text("\n".join([names, *rows, ""]))
    return path
