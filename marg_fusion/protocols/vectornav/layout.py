"""Where the fields of a binary message lie. Its header selects groups, and fields in each."""

from typing import NamedTuple

Field = tuple[int, int]  # Group and bit, from 0.

LONGEST_MESSAGE = 2000
_COMMON, _TIME, _IMU = 0, 1, 2
_GNSS_GROUPS = (3, 6, 12)
_GNSS = (8, 8, 2, 1, 1, 24, 24, 12, 12, 12, 4, 4, 2, 28, 0, 0, 0, 2, 8)
_SIZES = {
    _COMMON: (8, 8, 8, 12, 16, 12, 24, 12, 12, 24, 20, 28, 2, 4, 8),
    _TIME: (8, 8, 8, 2, 8, 8, 8, 4, 4, 1),
    _IMU: (2, 12, 12, 12, 4, 4, 16, 12, 12, 12, 12, 2, 40),
    4: (2, 12, 16, 36, 12, 12, 12, 12, 12, 12, 28, 24, 12, 4),  # Attitude.
    5: (2, 24, 24, 12, 12, 12, 12, 12, 12, 4, 4, 68, 64),  # INS.
    **dict.fromkeys(_GNSS_GROUPS, _GNSS),
}
# SatInfo and RawMeas: where the number of satellites is, the fixed size, and the size of each.
_LISTS = {14: (0, 2, 8), 16: (10, 12, 28)}
_MOST_SATELLITES = 50
_MOST_WORDS = 2  # No known group or field needs a third.
_CRC_SIZE = 2


class Layout(NamedTuple):
    """Offsets from the sync byte; 0 for what is absent."""

    header: bytes
    size: int
    clock: int
    gyro: int
    accel: int
    mag: int
    is_uncompensated: bool  # Whether the gyro is free of the board's running estimate of its bias.
    is_constant: bool  # Whether the header alone decides all this.


def read_layout(buffer: bytes, start: int) -> Layout:
    """Raises IndexError if more bytes are needed, and ValueError if no message begins here."""
    groups, position = _read_bits(buffer, start + 1, 1)
    fields: list[Field] = []
    for group in groups:
        if group not in _SIZES:
            raise ValueError
        bits, position = _read_bits(buffer, position, 2)
        if bits[-1] >= len(_SIZES[group]):
            raise ValueError
        fields += ((group, bit) for bit in bits)
    header, offsets, is_constant = buffer[start:position], {}, True
    for group, bit in fields:
        offsets[group, bit] = position - start
        if group in _GNSS_GROUPS and bit in _LISTS:
            count_at, fixed, each = _LISTS[bit]
            if (count := buffer[position + count_at]) > _MOST_SATELLITES:
                raise ValueError
            position, is_constant = position + fixed + each * count, False
        position += _SIZES[group][bit]
        if position - start > LONGEST_MESSAGE:
            raise ValueError

    def first(*choices: Field) -> int:
        return next((offsets[field] for field in choices if field in offsets), 0)

    if (_COMMON, 9) in offsets:  # Imu, which is UncompAccel and then UncompGyro.
        offsets[_IMU, 2], offsets[_IMU, 3] = offsets[_COMMON, 9], offsets[_COMMON, 9] + 12
    return Layout(
        header,
        size=position - start + _CRC_SIZE,
        clock=first((_COMMON, 0), (_TIME, 0)),  # TimeStartup.
        gyro=first((_IMU, 3), (_IMU, 10), (_COMMON, 5)),  # UncompGyro, or AngularRate.
        accel=first((_IMU, 2), (_IMU, 9), (_COMMON, 8)),  # UncompAccel, or Accel.
        mag=first((_IMU, 8), (_COMMON, 10), (_IMU, 1)),  # Mag, MagPres, or UncompMag.
        is_uncompensated=(_IMU, 3) in offsets,
        is_constant=is_constant,
    )


def _read_bits(buffer: bytes, position: int, word_size: int) -> tuple[list[int], int]:
    """Return the set bits, and where they end. A word's top bit says that another follows."""
    width = 8 * word_size
    bits: list[int] = []
    for index in range(_MOST_WORDS):
        if position + word_size > len(buffer):
            raise IndexError
        word = int.from_bytes(buffer[position : position + word_size], "little")
        position += word_size
        bits += (index * width + bit for bit in range(width - 1) if word >> bit & 1)
        if bits and not word >> (width - 1):
            return bits, position
        if not word:
            break
    raise ValueError
