"""Run several filters on one input. Each publishes FILTER/imu/data; RViz shows them in a row.

ros2 launch marg_fusion compare.launch.py filters:=kalman,madgwick simulate:=true rviz:=true
"""

from marg_fusion import FILTERS
from marg_fusion.filters.kernel import AidedKernel
from marg_fusion.nodes import launching
from marg_fusion.nodes.launch_arguments import describe, is_on, switch, text
from marg_fusion.nodes.rviz_view import SPACING_M
from marg_fusion.pipeline.aids.topics.kinds import AID_KINDS
from marg_fusion.pipeline.configuration.settings import FILTER_PARAMETER


def create_actions(given):
    words = given["filters"].replace(",", " ").split() or [""]
    names = list(dict.fromkeys(FILTER_PARAMETER.check(word) for word in words))
    inputs = {name: given[name] for name in ("imu_topic", "mag_topic", "accel_topic")}
    inputs |= {k.option: given[k.option] or k.topic for k in launching.aids_in_use(given)}
    inputs = {name: "/" + topic.lstrip("/") for name, topic in inputs.items() if topic}
    use_sim_time = is_on(given, "use_sim_time")
    actions = launching.rviz(given, "compare.rviz", use_sim_time, names)
    for index, name in enumerate(names):
        overrides = {
            "marker_position": [SPACING_M * (index - (len(names) - 1) / 2), 0.0, 0.0],
            "use_sim_time": use_sim_time,
        }
        if index > 0:  # A frame has room for one parent, and a file for one bias.
            overrides |= {"publish_tf": False, "bias_file": ""}
        if not issubclass(FILTERS[name].kernel, AidedKernel):
            overrides |= {kind.switch: False for kind in AID_KINDS}
        own = given | inputs | {"filter": name, "namespace": name}
        actions.append(launching.fusion_node(own, overrides))
    if is_on(given, "simulate"):
        actions.append(launching.tool(given, "demo", "--stream"))
    return actions


def generate_launch_description():
    arguments = [
        text("filters", ",".join(list(FILTERS)[:3]), f"Any of {', '.join(FILTERS)}"),
        switch("simulate", "Stream a simulated sensor as the input"),
        switch("use_sim_time", "Follow /clock"),
        *launching.settings_arguments(),
        *launching.aid_arguments(),
    ]
    return describe(arguments, create_actions)
