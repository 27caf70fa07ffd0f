"""The parameters of body_node: its own, and those that go to every sensor's filter."""

from marg_fusion.body.sensor_filters import SENSOR_PARAMETERS
from marg_fusion.body.tracking import POSE
from marg_fusion.nodes.fusion.parameters import ROS_PARAMETERS
from marg_fusion.parameters import Parameter

SIZES = ("height", "shoe_length")
OWN_PARAMETERS = (
    Parameter("skeleton", "full_body", "A shipped skeleton's name, or a YAML file"),
    Parameter("height", 0.0, "Of the person; 0 keeps the skeleton's", "m", 0.0, 3.0),
    Parameter("shoe_length", 0.0, "Of the person; 0 keeps the skeleton's", "m", 0.0, 0.6),
    POSE,
    Parameter("calibration_file", "", "Read at the start if it exists; each calibration saves it"),
    Parameter("rate", 100.0, "Most ticks a second", "Hz", 10.0, 1000.0),
    Parameter("position", (0.0, 0.0, 0.0), "Where the body stands in the world frame", "m"),
    *(parameter for parameter in ROS_PARAMETERS if parameter.name in ("fixed_frame", "mag_wait")),
)
BODY_PARAMETERS = (*OWN_PARAMETERS, *SENSOR_PARAMETERS)

# Most of the pipeline's parameters would undo the calibration.
_LIVE = ("pose", "position", "fixed_frame", "filter")
READ_ONLY = tuple(p.name for p in BODY_PARAMETERS if p.name not in _LIVE and "." not in p.name)
