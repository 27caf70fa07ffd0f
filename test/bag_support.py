"""Bags for tests, serialised by rosbags itself and not by the package's writer."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from marg_fusion.recordings.bags.writer import _LATCHED
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, simulate

START_NS = 1_700_000_000_123_456_789
ROS1, ROS2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)


def waved(duration_s=3.0, seed=0, **flaws):
    return simulate(motions.hand_held(seed=seed), duration_s, sensor=Sensor(**flaws), seed=seed)


def header(store, stamp_ns, frame="imu"):
    stamp = store.types["builtin_interfaces/msg/Time"](*divmod(int(stamp_ns), 10**9))
    return store.types["std_msgs/msg/Header"](*[7] * (store is ROS1), stamp, frame)


def sensor_messages(recording, store=ROS2, prefix="", mag_offset_ns=0, pose=False, frame="imu"):
    """Rows of topic, recorder's time and message."""
    types, zeros = store.types, np.zeros(9)
    vector, quaternion = types["geometry_msgs/msg/Vector3"], types["geometry_msgs/msg/Quaternion"]
    for i, stamp_ns in enumerate((START_NS + recording.exact_stamps_ns()).tolist()):
        if recording.mag is not None and np.isfinite(recording.mag[i]).all():
            field = types["sensor_msgs/msg/MagneticField"](
                header(store, stamp_ns + mag_offset_ns, frame), vector(*recording.mag[i]), zeros
            )
            yield f"{prefix}/imu/mag", stamp_ns + 1000, field
        imu = types["sensor_msgs/msg/Imu"](
            header(store, stamp_ns, frame),
            *(quaternion(0, 0, 0, 1), zeros),
            *(vector(*recording.gyro[i]), zeros),
            *(vector(*recording.accel[i]), zeros),
        )
        yield f"{prefix}/imu/data_raw", stamp_ns + 2000, imu
        if pose:
            place = types["geometry_msgs/msg/Pose"](
                types["geometry_msgs/msg/Point"](0, 0, 0),
                quaternion(*np.roll(recording.truth[i], -1)),
            )
            message = types["geometry_msgs/msg/PoseStamped"](header(store, stamp_ns), place)
            yield f"{prefix}/mocap", stamp_ns + 3000, message


def write_bag(path, rows, storage="mcap", compression=None, store=None):
    """`storage` is mcap, db3 or bag. Returns the file that holds the messages."""
    if storage == "bag":
        writer, store = rosbag1.Writer(path), store or ROS1
        serialize = store.serialize_ros1
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
            writer.chunk_threshold = 20_000
    else:
        plugin = rosbag2.StoragePlugin["MCAP" if storage == "mcap" else "SQLITE3"]
        writer, store = rosbag2.Writer(path, version=8, storage_plugin=plugin), store or ROS2
        serialize = store.serialize_cdr
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    connections = {}
    with writer:
        for topic, time_ns, message in sorted(rows, key=lambda row: row[1]):
            if topic not in connections:
                is_latched = topic == "/tf_static" and storage != "bag"
                qos = {"offered_qos_profiles": [_LATCHED]} if is_latched else {}
                connections[topic] = writer.add_connection(
                    topic, message.__msgtype__, typestore=store, **qos
                )
            is_raw = isinstance(message, bytes)
            data = message if is_raw else serialize(message, message.__msgtype__)
            writer.write(connections[topic], time_ns, data)
    return path if storage == "bag" else next(path.glob(f"*.{storage}*"))


def make_bag(path, recording, storage="mcap", compression=None, **options):
    store = ROS1 if storage == "bag" else ROS2
    return write_bag(path, sensor_messages(recording, store, **options), storage, compression)
