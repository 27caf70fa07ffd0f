"""A simulated vehicle with every aid, and its messages as rosbags serialises them."""

from dataclasses import replace

import numpy as np
from bag_support import ROS2, START_NS, header, sensor_messages

from marg_fusion import rotation
from marg_fusion.simulation import driving

TURNED = rotation.from_rpy((np.pi, 0.0, np.pi / 2))  # An IMU upside down and facing left.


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


def all_messages(run, store=ROS2, **options):
    return [*sensor_messages(run, store), *aid_messages(run, store, **options)]


def save_aided_csv(path, run):
    names = "t,gx,gy,gz,ax,ay,az,speed,turn_rate,velocity_east,velocity_north,velocity_up,heading"
    table = np.column_stack([*run.samples[:3], *run.aids.values()])
    rows = (",".join(map(repr, row)).replace("nan", "") for row in table.tolist())
    path.write_text("\n".join([names, *rows, ""]))
    return path
