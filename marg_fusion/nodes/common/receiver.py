"""Takes in the bytes of each Imu or MagneticField on a topic. Kernel code; see cdr.py."""

from collections.abc import Callable
from time import monotonic
from typing import Any, Final

import cython

from marg_fusion.nodes.common import cdr
from marg_fusion.nodes.common.raw_bytes import holds, uint32_at, vector_at

SIGN_BIT: Final = 2147483648


@cython.cfunc
def frame_of(data: bytes) -> bytes:
    """The frame_id as it stands at `cdr.FRAME`, to notice a change cheaply."""
    return data[cdr.FRAME : cdr.FRAME + 4 + uint32_at(data, cdr.FRAME)]


@cython.final
@cython.cclass
class Receiver:
    count = cython.declare(cython.longlong, visibility="readonly")
    unreadable = cython.declare(cython.longlong, visibility="readonly")
    # Called with the stamp in ns, the arrival in s, and a `cdr.ImuSample` or the field's vector.
    deliver = cython.declare(object, visibility="public")
    is_imu: bool
    recode: Callable[[bytes], bytes]
    on_new_frame: Callable[[bytes], None]
    frame: bytes

    def __init__(self, is_imu: bool, recode: Any, on_new_frame: Any) -> None:
        """`recode` makes any message little-endian CDR, or empty if it cannot."""
        self.is_imu, self.recode, self.on_new_frame = is_imu, recode, on_new_frame
        self.count = self.unreadable = 0
        self.deliver = None
        self.frame = b"\xff\xff\xff\xff"  # No message has it.

    def receive(self, data: bytes) -> None:
        if not holds(data, 0, b"\x00\x01"):  # Big-endian, or aligned as XCDR2.
            data = self.recode(data)
        size: int = len(data)
        body: int = size
        if size >= cdr.FRAME + 4:
            body = ((uint32_at(data, cdr.FRAME) + 19) & ~7) + 4
        if size < body + (cdr.IMU_SIZE if self.is_imu else cdr.FIELD_SIZE):
            self.unreadable += 1
            return
        if not holds(data, cdr.FRAME, self.frame):
            self.frame = frame_of(data)
            self.on_new_frame(data)
        self.count += 1
        seconds: int = (uint32_at(data, 4) ^ SIGN_BIT) - SIGN_BIT
        stamp_ns: int = seconds * cdr.NANOSECONDS + uint32_at(data, 8)
        if self.is_imu:
            gx, gy, gz = vector_at(data, body + cdr.GYRO)
            ax, ay, az = vector_at(data, body + cdr.ACCEL)
            self.deliver(stamp_ns, monotonic(), (data, body, (gx, gy, gz, ax, ay, az)))
        else:
            self.deliver(stamp_ns, monotonic(), vector_at(data, body))
