"""MotionCal's `Raw:` lines and Adafruit's `Uni:` lines: accel, gyro and mag as text."""

from collections.abc import Mapping
from typing import Any

from marg_fusion.protocols.decoder import DEGREE, MICROTESLA, LineDecoder, decimals, scaled
from marg_fusion.protocols.spec import Firmware, Protocol, Reading, as_text

# What one unit of accel, gyro and mag is in SI.
_COUNTS = (9.8 / 8192, DEGREE / 16, MICROTESLA / 10)  # Adafruit's sketches take g as 9.8.
_DECIMALS = (1.0, DEGREE, MICROTESLA)  # sensorlab_AHRS prints these under `Raw:`.
_UNIFIED = (1.0, 1.0, MICROTESLA)
_MISSES_TO_GIVE_UP = 3


class MotionCalDecoder(LineDecoder):
    """Where a sample is printed both ways, `Uni:` is used: senders agree on its units."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._raw_lines_since_unified = _MISSES_TO_GIVE_UP
        self._has_used_raw_twin = False

    def _take_line(self, line: bytes) -> int:
        start = max(line.rfind(b"Raw:"), line.rfind(b"Uni:"))
        if start < 0:
            return 0 if line.startswith((b"Cal1:", b"Cal2:", b"Orientation:")) else len(line)
        values = decimals(line[start + 4 :].replace(b",", b" ").split(), 9)
        if line.startswith(b"Uni:", start):
            is_wanted, units = not self._has_used_raw_twin, _UNIFIED
            self._raw_lines_since_unified, self._has_used_raw_twin = 0, False
        else:
            points = line.count(b".", start)
            if points not in (0, 9):
                raise ValueError
            self._raw_lines_since_unified += 1
            is_wanted = self._has_used_raw_twin = self._raw_lines_since_unified > _MISSES_TO_GIVE_UP
            units = _DECIMALS if points else _COUNTS
        if is_wanted:  # A missing sensor prints zeros.
            mag = scaled(values, units[2], 6) if any(values[6:]) else None
            if any(values[:6]):
                self._emit(scaled(values, units[1], 3), scaled(values, units[0]), mag)
            elif mag:
                self._emit(None, None, mag)
        return start


class MotionCalFirmware(Firmware):
    variants = ("both", "raw", "uni")

    def boot(self) -> bytes:
        return b"Emulated calibration sketch\r\n"

    def encode(self, reading: Reading) -> bytes:
        vectors = (reading.accel, reading.gyro, reading.mag)
        lines = b""
        for variant, prefix, units, digits in (
            ("raw", b"Raw:", _COUNTS, (0, 0, 0)),
            ("uni", b"Uni:", _UNIFIED, (2, 4, 2)),
        ):
            if self.variant in (variant, "both"):
                parts = zip(vectors, units, digits, strict=True)
                text = b",".join(as_text(scaled(v, 1 / unit), places) for v, unit, places in parts)
                lines += prefix + text + b"\r\n"
        return lines


PROTOCOL = Protocol(MotionCalDecoder, MotionCalFirmware)
