"""From bytes to bytes, compiled and not, against rclpy's serialisation and the library."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from ros_harness import stamp_ns, wxyz, xyz
from sensor_msgs.msg import Imu, MagneticField
from tf2_msgs.msg import TFMessage

from marg_fusion import create_filter, rotation
from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.receiver import Receiver
from marg_fusion.nodes.common.sample_clock import SampleClock
from marg_fusion.nodes.fusion.imu_output import imu_packer
from marg_fusion.nodes.fusion.packers import TransformPacker
from marg_fusion.nodes.fusion.parameters import FUSION_PARAMETERS
from marg_fusion.nodes.fusion.sample_path import SamplePath
from marg_fusion.pipeline.compiled import compiled

DEFAULTS = {parameter.name: parameter.default for parameter in FUSION_PARAMETERS}
stamps = st.integers(-(2**31) * 10**9, 2**31 * 10**9 - 1)
frames = st.text(st.characters(exclude_characters="\0", exclude_categories=["Cs"]), max_size=20)
vectors = st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3)
either = pytest.mark.parametrize("twin", [compiled, lambda plain: plain], ids=["twin", "plain"])


def serialised(message, stamp, frame, **fields):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
    message.header.frame_id = frame
    for name, values in fields.items():
        vector = getattr(message, name)
        vector.x, vector.y, vector.z = values
    return serialize_message(message)


def receiver_into(heard, twin, is_imu, on_new_frame=len):
    receiver = twin(Receiver)(is_imu, lambda data: b"", on_new_frame)
    receiver.deliver = lambda stamp, _arrival_s, content: heard.append((stamp, content))
    return receiver


@either
@settings(max_examples=50)
@given(stamps, frames, vectors, vectors)
def test_reads_what_rclpy_writes(twin, stamp, frame, first, second):
    heard, new_frames = [], []
    receiver = receiver_into(heard, twin, True, new_frames.append)
    for name in (frame, frame, frame + "2"):
        receiver.receive(
            serialised(Imu(), stamp, name, angular_velocity=first, linear_acceleration=second)
        )
    assert {(one, sample[2]) for one, sample in heard} == {(stamp, first + second)}
    assert list(map(cdr.read_frame, new_frames)) == [frame, frame + "2"]
    data = serialised(MagneticField(), stamp, frame, magnetic_field=first)
    receiver_into(heard, twin, False).receive(data)
    assert heard[-1] == (stamp, first)


@either
@pytest.mark.parametrize("message", [Imu(), MagneticField()], ids=["imu", "mag"])
def test_nothing_is_read_beyond_a_message(twin, message):
    heard, data = [], serialised(message, 1, "imu_link")
    receiver = receiver_into(heard, twin, isinstance(message, Imu))
    for size in range(len(data)):
        receiver.receive(data[:size])
    for frame_size in (17, 2**31 - 1, 2**31, 2**32 - 1):
        receiver.receive(data[:12] + frame_size.to_bytes(4, "little") + data[16:])
    assert (heard, receiver.count, receiver.unreadable) == ([], 0, len(data) + 4)


@settings(max_examples=30)
@given(stamps, frames, frames, st.booleans())
def test_rclpy_reads_what_the_library_gives(stamp, frame_in, frame_out, is_reversed):
    gyro, accel, field = (0.1, -0.2, 0.3), (1.0, 2.0, 9.0), (0.3, 0.1, -0.4)
    imu, sent, expected = Imu(), [], create_filter()
    imu.angular_velocity_covariance = [float(n) for n in range(1, 10)]
    imu.linear_acceleration_covariance = [float(n) for n in range(11, 20)]
    path = compiled(SamplePath)(create_filter(), compiled(SampleClock)(), len)
    path.set_outputs(imu_packer(DEFAULTS, frame_out), sent.append, lambda *_: np.inf)
    link = (cdr.pack_frame_pair(frame_in, frame_out), (0.0,) * 7)
    model = cdr.pack_transforms(cdr.pack_stamp(0), [link])
    path.set_transform(compiled(TransformPacker)(model, is_reversed), sent.append)
    receiver = compiled(Receiver)(True, bytes, len)
    receiver.deliver = lambda *sample: path.fuse(*sample, field)
    receiver.receive(
        serialised(imu, stamp, frame_in, angular_velocity=gyro, linear_acceleration=accel)
    )
    expected.update(0.0, gyro, accel, field)

    answer = deserialize_message(sent[0], Imu)
    assert (stamp_ns(answer), answer.header.frame_id) == (stamp, frame_out)
    assert np.array_equal(wxyz(answer.orientation), expected.orientation)
    assert np.array_equal(answer.orientation_covariance, expected.covariance.ravel())
    assert (*xyz(answer.angular_velocity), *xyz(answer.linear_acceleration)) == gyro + accel
    assert list(answer.angular_velocity_covariance) == list(range(1, 10))
    assert list(answer.linear_acceleration_covariance) == list(range(11, 20))
    (link,) = deserialize_message(sent[1], TFMessage).transforms
    assert (stamp_ns(link), link.child_frame_id) == (stamp, frame_out)
    turn = rotation.conjugate(expected.orientation) if is_reversed else expected.orientation
    assert np.array_equal(wxyz(link.transform.rotation), turn)
