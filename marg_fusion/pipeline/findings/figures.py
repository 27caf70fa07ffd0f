"""The values that findings tell the user to set."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from marg_fusion import rotation
from marg_fusion.rotation import Array

SQUARE_COSINE = 0.985  # A direction within 10° of an axis is taken for that axis.


def advice(
    values: Mapping[str, Any], forward: Sequence[float], up: Sequence[float], gain: float
) -> dict[str, str]:
    """`forward`, `up` and `gain` were found with the parameters `values` in force."""
    mounting, wheels = (
        rotation.single_to_matrix(rotation.from_rpy(values[name]))
        for name in ("mounting_rpy", "wheels_rpy")
    )
    z = _squared(np.array(up) @ mounting)
    y = _squared(np.cross(z, np.array(forward) @ mounting))
    scales = dict.fromkeys(f"{gain * scale:.3g}" for scale in values["gyro_scale"])
    return {
        "mounting_rpy": ",".join(
            f"{round(angle, 4) + 0.0:g}" for angle in _rpy(wheels @ [np.cross(y, z), y, z])
        ),
        "gyro_error": f"{abs(1 / gain - 1):.0%} {'low' if gain > 1 else 'high'}",
        "gyro_scale": ",".join(
            scales if len(scales) == 1 else (f"{gain * s:.3g}" for s in values["gyro_scale"])
        ),
    }


def _squared(vector: Array) -> Array:
    direction: Array = vector / (np.linalg.norm(vector) or 1.0)
    return direction.round() if np.abs(direction).max() > SQUARE_COSINE else direction


def _rpy(matrix: Array) -> tuple[float, float, float]:
    matrix = matrix + 0.0  # Without negative zeros, a half turn is +π.
    level = math.hypot(matrix[0, 0], matrix[1, 0])
    pitch = math.atan2(-matrix[2, 0], level)
    if level < 1e-6:  # Only roll and yaw together mean anything.
        return 0.0, pitch, math.atan2(0.0 - matrix[0, 1], matrix[1, 1])
    return math.atan2(matrix[2, 1], matrix[2, 2]), pitch, math.atan2(matrix[1, 0], matrix[0, 0])
