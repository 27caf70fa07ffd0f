"""The parameters of fusion_node: the pipeline's, every filter's, and those about ROS."""

from collections.abc import Mapping
from typing import Any

from marg_fusion.parameters import Parameter
from marg_fusion.pipeline.aids.topics.kinds import AID_SETTINGS, AID_SWITCHES
from marg_fusion.pipeline.configuration.parameter_file import ALIASES, FLAT_PARAMETERS

ROS_PARAMETERS = (
    Parameter("fixed_frame", "odom", "Name of the world frame"),
    Parameter("base_frame", "", "Give the output in this frame of the robot; empty for the IMU's"),
    Parameter("publish_tf", True, "Broadcast the orientation on /tf"),
    Parameter("reverse_tf", False, "Make the world frame the child in that transform"),
    Parameter("remove_gravity_vector", False, "Subtract gravity from the output's acceleration"),
    Parameter("remove_gyro_bias", False, "Subtract the learnt bias from the output's rate"),
    Parameter(
        "angular_velocity_stddev",
        0.01,
        "Used when the input's gyro covariance is all zero",
        "rad/s",
        0.0,
        100.0,
    ),
    Parameter(
        "linear_acceleration_stddev",
        0.1,
        "Used when the input's accelerometer covariance is all zero",
        "m/s²",
        0.0,
        100.0,
    ),
    Parameter(
        "mag_wait",
        0.05,
        "Longest wait for a magnetometer reading that is due with the same stamp",
        "s",
        0.0,
        10.0,
    ),
    Parameter("use_accel_topic", False, "Take the acceleration from imu/accel"),
    *AID_SWITCHES,
    *AID_SETTINGS,
    Parameter(
        "bias_file", "", "Keep the learnt gyro bias and hard iron in this file across restarts"
    ),
    Parameter("publish_debug_topics", False, "Publish imu/rpy/* and imu/steady_state"),
    Parameter("marker_position", (0.0, 0.0, 0.0), "Where the markers are drawn", "m"),
)
FUSION_PARAMETERS = (*FLAT_PARAMETERS, *ROS_PARAMETERS)
READ_ONLY = ("bias_file", "publish_debug_topics")

# imu_complementary_filter tunes an algorithm that this package does not have.
FOREIGN = ("gain_acc", "gain_mag", "bias_alpha", "do_bias_estimation", "do_adaptive_gain")


def inapplicable(given: Mapping[str, Any], filter_name: str) -> str:
    """Return one warning about the old nodes' parameters that have no effect, or nothing."""
    foreign = [name for name in FOREIGN if name in given]
    dormant = [name for name in ALIASES if name in given and filter_name != "madgwick"]
    reasons = []
    if foreign:
        reasons.append(f"{', '.join(foreign)} (imu_complementary_filter only; remove them)")
    if dormant:
        reasons.append(f"{', '.join(dormant)} (set filter to madgwick to use them)")
    return f"These parameters do not apply: {'; '.join(reasons)}" if reasons else ""
