"""The hand-packed bytes against rclpy's own serialisation."""

import numpy as np
from geometry_msgs.msg import Vector3Stamped
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message
from ros_harness import stamp_ns, wxyz, xyz
from sensor_msgs.msg import Imu, MagneticField
from tf2_msgs.msg import TFMessage

from marg_fusion.nodes.common import cdr

stamps = st.integers(-(2**31) * 10**9, 2**31 * 10**9 - 1)
frames = st.text(st.characters(exclude_characters="\0", exclude_categories=["Cs"]), max_size=20)


def numbers(count):
    return st.tuples(*[st.floats(allow_nan=False)] * count)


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
