"""Read and write the per-sample messages as CDR bytes, ten times cheaper than typed messages.

A message is 4 bytes of encapsulation and then its fields, each aligned to its own size counted
from there. Every message here is a header followed by doubles. Quaternions are x, y, z, w.
"""

from collections.abc import Iterable, Sequence
from struct import Struct, pack
from typing import Final

LITTLE_ENDIAN = b"\x00\x01\x00\x00"
STAMP = slice(4, 12)
FRAME: Final = 12
NANOSECONDS: Final = 1_000_000_000

_STAMP = Struct("<iI")
_STAMP_AND_FRAME_SIZE = Struct("<4xiII")

UNKNOWN_COVARIANCE = (0.0,) * 9
_NO_ORIENTATION = (0.0, 0.0, 0.0, 1.0, -1.0, *(0.0,) * 8)

# Offsets and sizes within the doubles of an Imu, and of a MagneticField.
ORIENTATION_COVARIANCE: Final = 32
GYRO: Final = 104
GYRO_COVARIANCE: Final = 128
ACCEL: Final = 200
ACCEL_COVARIANCE: Final = 224
COVARIANCE_SIZE: Final = 72
IMU_SIZE: Final = 296
FIELD_SIZE: Final = 96

# The message itself, the offset of its doubles, and gx, gy, gz, ax, ay, az.
ImuSample = tuple[bytes, int, tuple[float, ...]]


def with_accel_covariance_of(other: ImuSample, sample: ImuSample) -> bytes:
    """Return the message of `sample`, with that covariance replaced."""
    return sample[0][: sample[1] + ACCEL_COVARIANCE] + other[0][other[1] + ACCEL_COVARIANCE :]


def read_stamp(data: bytes, *, is_list: bool = False) -> int:
    """Return the stamp in ns of a message, or of the first entry of one such as TFMessage."""
    sec, nanosec = _STAMP.unpack_from(data, 8 if is_list else 4)
    return sec * NANOSECONDS + nanosec


def read_frame(data: bytes) -> str:
    """Return the header's frame_id."""
    frame_size = _STAMP_AND_FRAME_SIZE.unpack_from(data)[2]
    return data[16 : 15 + frame_size].decode(errors="replace")


def pack_stamp(stamp_ns: int) -> bytes:
    return _STAMP.pack(*divmod(stamp_ns, NANOSECONDS))


def pack_frame(frame_id: str) -> bytes:
    """Return what lies between the stamp and the doubles. Pack it once and keep it."""
    return _pad(_pack_string(frame_id), preceded_by=8, alignment=8)


def pack_doubles(values: Sequence[float]) -> bytes:
    return pack(f"<{len(values)}d", *values)


def pack_stamped(stamp: bytes, frame: bytes, values: Sequence[float]) -> bytes:
    """Pack any header-and-doubles message, such as Vector3Stamped."""
    return b"".join((LITTLE_ENDIAN, stamp, frame, pack_doubles(values)))


def pack_raw_imu(
    stamp: bytes,
    frame: bytes,
    gyro: Iterable[float],
    accel: Iterable[float],
    gyro_covariance: Iterable[float] = UNKNOWN_COVARIANCE,
    accel_covariance: Iterable[float] = UNKNOWN_COVARIANCE,
) -> bytes:
    """Pack an Imu as a driver sends it, with the orientation marked absent (REP-145)."""
    values = (*_NO_ORIENTATION, *gyro, *gyro_covariance, *accel, *accel_covariance)
    return pack_stamped(stamp, frame, values)


def pack_field(
    stamp: bytes,
    frame: bytes,
    field: Iterable[float],
    covariance: Iterable[float] = UNKNOWN_COVARIANCE,
) -> bytes:
    """Pack a MagneticField."""
    return pack_stamped(stamp, frame, (*field, *covariance))


def pack_frame_pair(parent: str, child: str, *, first: bool = True) -> bytes:
    """Return what lies between a transform's stamp and its doubles. Pack it once and keep it.

    The first transform of a message follows the count, so it is padded differently.
    """
    names = _pad(_pack_string(parent), preceded_by=0, alignment=4) + _pack_string(child)
    return _pad(names, preceded_by=12 if first else 8, alignment=8)


def pack_transforms(stamp: bytes, transforms: Sequence[tuple[bytes, Sequence[float]]]) -> bytes:
    """Pack a TFMessage from (frame pair, (x, y, z, qx, qy, qz, qw)) entries."""
    parts = [LITTLE_ENDIAN, pack("<I", len(transforms))]
    for frames, pose in transforms:
        parts += (stamp, frames, pack("<7d", *pose))
    return b"".join(parts)


def _pack_string(text: str) -> bytes:
    encoded = text.encode() + b"\0"
    return pack("<I", len(encoded)) + encoded


def _pad(data: bytes, preceded_by: int, alignment: int) -> bytes:
    return data + bytes(-(preceded_by + len(data)) % alignment)
