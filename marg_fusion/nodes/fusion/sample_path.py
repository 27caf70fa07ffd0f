"""From an IMU message with its field to the published answer, with no Python between. Kernel code.

The node sets the public attributes. Those that are called may be None, for nothing to do.
"""

from typing import Any

import cython

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.raw_bytes import holds
from marg_fusion.nodes.common.receiver import frame_of
from marg_fusion.nodes.common.sample_clock import SampleClock
from marg_fusion.nodes.fusion.packers import ImuPacker, TransformPacker
from marg_fusion.pipeline.engine import Engine


@cython.final
@cython.cclass
class SamplePath:
    engine: Engine
    clock: SampleClock
    frame: Any
    on_new_frame: Any
    publish_imu: Any
    imu_packer: ImuPacker
    transform_packer: TransformPacker
    publish_transform: Any
    complete = cython.declare(object, visibility="public")  # Adds the acceleration to a sample.
    hand_over_aids = cython.declare(object, visibility="public")
    # Takes the message, its stamp and its arrival; returns the arrival from which it is next due.
    publish_others: Any
    others_due_s: float

    def __init__(self, engine: Engine, clock: SampleClock, on_new_frame: Any) -> None:
        self.engine, self.clock, self.on_new_frame = engine, clock, on_new_frame
        self.frame = self.complete = self.hand_over_aids = self.publish_transform = None

    def set_outputs(self, packer: ImuPacker, publish_imu: Any, publish_others: Any) -> None:
        self.imu_packer, self.publish_imu = packer, publish_imu
        self.publish_others, self.others_due_s = publish_others, 0.0

    def set_transform(self, packer: TransformPacker, publish: Any) -> None:
        self.transform_packer, self.publish_transform = packer, publish

    def fuse(self, stamp_ns: int, arrival_s: float, sample: Any, field: Any) -> None:
        engine: Engine = self.engine
        t = self.clock.advance(stamp_ns, arrival_s)
        if self.complete is not None:
            sample = self.complete(sample, stamp_ns, t)
        data, body, read = sample
        if self.frame is None or not holds(data, cdr.FRAME, self.frame):
            self.frame = frame_of(data)
            self.on_new_frame(data)
        if self.hand_over_aids is not None:
            self.hand_over_aids(stamp_ns if self.clock.follows_stamps() else 0)
        gx, gy, gz, ax, ay, az = read
        engine._advance(t, (gx, gy, gz), (ax, ay, az), field)

        turn = engine.output.orientation()
        self.imu_packer.copy_covariances(data, body)
        answer = self.imu_packer.pack(
            data,
            turn,
            engine.output.covariance(),
            engine.screen.gyro_as_read(engine.sample),
            engine.supervisor.kernel.bias,
            engine.screen.last_accel,
        )
        self.publish_imu(answer)
        if arrival_s >= self.others_due_s:
            self.others_due_s = self.publish_others(data, stamp_ns, arrival_s)
        if self.publish_transform is not None:
            self.publish_transform(self.transform_packer.pack(data, turn))
