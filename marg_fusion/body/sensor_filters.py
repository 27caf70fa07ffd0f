"""The parameters of the filter behind each of a body's sensors."""

from collections.abc import Mapping
from typing import Any

from marg_fusion.pipeline.configuration.parameter_file import FLAT_PARAMETERS, filter_arguments

# The calibration decides these, or they have no use here.
NOT_FOR_BODIES = ("world_frame", "mounting_rpy", "initial_yaw", "orientation_stddev")
SENSOR_PARAMETERS = tuple(p for p in FLAT_PARAMETERS if p.name not in NOT_FOR_BODIES)


def sensor_arguments(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments for `create_filter`, from parameters under the node's names."""
    return filter_arguments({k: v for k, v in flat.items() if k not in NOT_FOR_BODIES})
