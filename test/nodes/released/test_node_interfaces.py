"""The running nodes have every released parameter, topic and service, and load released files."""

import os
import pty

import pytest
import yaml
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from release_support import NODES, RELEASES, each_release, flat_parameters, for_each, names_of

PARAMETER_FILES = [
    path
    for folder in RELEASES
    for path in sorted(folder.glob("*.yaml"))
    if "ros__parameters" in path.read_text(encoding="utf-8")
]
# rclpy's own, which Humble lacks.
OF_LATER_ROS = {"start_type_description_service", "get_type_description"}


@pytest.fixture
def port():
    ends = pty.openpty()
    yield os.ttyname(ends[1])
    for end in ends:
        os.close(end)


def interfaces(ros, node):
    if node not in ros.node.get_node_names():  # Its name is discovered apart from its services.
        return set()
    graph = {
        "publisher": ros.node.get_publisher_names_and_types_by_node,
        "subscriber": ros.node.get_subscriber_names_and_types_by_node,
        "service": ros.node.get_service_names_and_types_by_node,
    }
    return {
        (kind, name, type_name)
        for kind, ask in graph.items()
        for name, types in ask(node, "/")
        for type_name in types
    }


@each_release
@pytest.mark.parametrize("node", NODES)
def test_parameters_topics_and_services(ros, release, node, port):
    released = {
        (kind, name, type_name)
        for owner, kind, name, type_name in names_of(release, "node")
        if owner == node and name.rpartition("/")[2] not in OF_LATER_ROS
    }
    settings = {  # As when the names were listed.
        "fusion_node": {"publish_debug_topics": True},
        "serial_bridge": {"port": port},
        "body_node": {"skeleton": "arm"},
    }
    ros.start_node(node, settings[node])
    ros.connect(f"/{node}")
    listed = ros.call(ListParameters, f"/{node}/list_parameters").result.names
    wanted = released - {("parameter", name, "") for name in listed}
    assert wanted < released
    try:
        ros.wait_until(lambda: wanted <= interfaces(ros, node), "discovery")
    finally:
        assert wanted - interfaces(ros, node) == set()


@for_each("path", PARAMETER_FILES)
def test_fusion_node_loads_a_stored_parameter_file(ros, fusion, path):
    fusion.start(None, "--params-file", str(path))
    stored = flat_parameters(yaml.safe_load(path.read_text(encoding="utf-8")))
    answer = ros.call(GetParameters, "/fusion_node/get_parameters", names=list(stored))
    assert dict(zip(stored, map(parameter_value_to_python, answer.values), strict=True)) == stored
    assert "unknown parameter" not in ros.wait_for_status()["message"]
