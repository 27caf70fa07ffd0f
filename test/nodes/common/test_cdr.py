"""The hand-packed bytes against rclpy's own serialisation."""

import numpy as np
from geometry_msgs.msg import Vector3Stamped
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from ros_harness import stamp_ns, wxyz, xyz
from sensor_msgs.msg import Imu, MagneticField
from tf2_msgs.msg import TFMessage

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.fusion.imu_output import ImuPacker
from marg_fusion.nodes.fusion.parameters import FUSION_PARAMETERS

stamps = st.integers(-(2**31) * 10**9, 2**31 * 10**9 - 1)
frames = st.text(st.characters(exclude_characters="\0", exclude_categories=["Cs"]), max_size=20)
DEFAULTS = {parameter.name: parameter.default for parameter in FUSION_PARAMETERS}


def numbers(count):
    return st.tuples(*[st.floats(allow_nan=False)] * count)


def with_header(message, stamp, frame):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    message.header.frame_id = frame
    return message


def fill(vector, values):
    vector.x, vector.y, vector.z = values


def finite(count):
    return st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * count)


@given(stamps, frames, finite(3), finite(3))
def test_reads_what_rclpy_writes(stamp, frame, first, second):
    imu, mag = with_header(Imu(), stamp, frame), with_header(MagneticField(), stamp, frame)
    fill(imu.angular_velocity, first)
    fill(imu.linear_acceleration, second)
    fill(mag.magnetic_field, first)
    data = serialize_message(imu)
    read_stamp, (_, _, vectors) = cdr.read_imu(data)
    assert (read_stamp, vectors) == (stamp, first + second)
    assert (cdr.read_stamp(data), cdr.read_frame(data)) == (stamp, frame)
    assert cdr.read_field(serialize_message(mag)) == (stamp, first)
    other = serialize_message(with_header(Imu(), stamp, frame + "2"))
    assert data.startswith(cdr.frame_bytes(data), cdr.FRAME)
    assert not other.startswith(cdr.frame_bytes(data), cdr.FRAME)


@given(stamps, frames, numbers(3), numbers(3), numbers(9))
def test_rclpy_reads_what_is_packed(stamp, frame, first, second, spread):
    head = cdr.pack_stamp(stamp), cdr.pack_frame(frame)
    imu = deserialize_message(cdr.pack_raw_imu(*head, first, second, accel_covariance=spread), Imu)
    mag = deserialize_message(cdr.pack_field(*head, first, spread), MagneticField)
    vector = deserialize_message(cdr.pack_stamped(*head, second), Vector3Stamped)
    assert {(stamp_ns(m), m.header.frame_id) for m in (imu, mag, vector)} == {(stamp, frame)}
    assert tuple(xyz(imu.angular_velocity)) == tuple(xyz(mag.magnetic_field)) == first
    assert tuple(xyz(imu.linear_acceleration)) == tuple(xyz(vector.vector)) == second
    assert tuple(imu.linear_acceleration_covariance) == spread
    assert tuple(mag.magnetic_field_covariance) == spread
    assert imu.orientation_covariance[0] == -1.0


@given(stamps, st.lists(st.tuples(frames, frames, numbers(7)), min_size=1, max_size=4))
def test_rclpy_reads_the_transforms(stamp, links):
    entries = [
        (cdr.pack_frame_pair(parent, child, first=index == 0), pose)
        for index, (parent, child, pose) in enumerate(links)
    ]
    data = cdr.pack_transforms(cdr.pack_stamp(stamp), entries)
    transforms = deserialize_message(data, TFMessage).transforms
    assert cdr.read_stamp(data, is_list=True) == stamp
    for link, (parent, child, pose) in zip(transforms, links, strict=True):
        assert (stamp_ns(link), link.header.frame_id, link.child_frame_id) == (stamp, parent, child)
        turn = np.roll(wxyz(link.transform.rotation), -1)
        assert (*xyz(link.transform.translation), *turn) == pose


@given(stamps, frames, frames, numbers(4), numbers(9), numbers(6))
def test_rclpy_reads_the_output(stamp, frame_in, frame_out, orientation, spread, readings):
    imu = with_header(Imu(), stamp, frame_in)
    imu.angular_velocity_covariance = [float(n) for n in range(1, 10)]
    imu.linear_acceleration_covariance = [float(n) for n in range(11, 20)]
    data = serialize_message(imu)
    outputs = (orientation, (0.0, 0.0, 0.0), (spread[:3], spread[3:6], spread[6:]))
    packed = ImuPacker(DEFAULTS, frame_out).pack(
        *cdr.read_imu(data)[1][:2], outputs, (readings[:3], readings[3:], None)
    )
    answer = deserialize_message(packed, Imu)
    assert (stamp_ns(answer), answer.header.frame_id) == (stamp, frame_out)
    assert (*wxyz(answer.orientation), *answer.orientation_covariance) == orientation + spread
    assert (*xyz(answer.angular_velocity), *xyz(answer.linear_acceleration)) == readings
    assert list(answer.angular_velocity_covariance) == list(range(1, 10))
    assert list(answer.linear_acceleration_covariance) == list(range(11, 20))
