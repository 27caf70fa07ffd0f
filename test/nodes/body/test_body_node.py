"""body_node, fed a simulated body over DDS."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from body_support import START_NS, STEEL, rms_deg, simulated, with_field
from rclpy.time import Time
from ros_harness import ROOT, require, stamp_ns, wxyz, xyz
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from marg_fusion import rotation
from marg_fusion.body.mountings import read_calibration, write_calibration
from marg_fusion.nodes.body.parameters import OWN_PARAMETERS
from marg_fusion.nodes.tools.player import Player, pack_recording

BURST = 10  # Rounds of samples between waits for the node, which thus never falls behind.
ARM = {"skeleton": "arm", "rate": 500.0}


class Suit:
    """The test's side of a body_node."""

    def __init__(self, ros, name="arm", namespace="", seed=0, with_mag=True, bent=None):
        self.ros, self.node_name = ros, f"{namespace}/body_node"
        self.skeleton, self.body = simulated(name, seed=seed)
        self.frames = ros.listen(TFMessage, "/tf")
        self._prefix = namespace.lstrip("/")
        self._players = {n: Player(ros.node, f"{namespace}/{n}/") for n in self.body.recordings}
        recordings = self.body.recordings
        recordings = with_field(recordings, bent, STEEL) if bent else recordings
        self._samples = {
            name: list(pack_recording(one if with_mag else replace(one, mag=None), START_NS))
            for name, one in recordings.items()
        }
        self._row = 0

    def saved_calibration(self, folder):
        path = folder / f"{self._prefix}_calibration.yaml"
        write_calibration(path, self.body.mountings)
        return str(path)

    def play(self, until_s, silent=()):
        """Return the message for the end of each burst."""
        answers = []
        for start in range(self._row, round(until_s * 100), BURST):
            self._row = start + BURST
            self.frames.clear()
            for row in range(start, self._row):
                for name in self._players.keys() - set(silent):
                    self._players[name].send(self._samples[name][row])
            if not silent:
                answers.append(self.ros.wait_until(self._answer, f"row {self._row}"))
        return answers

    def _answer(self):
        for message in self.frames:
            root = message.transforms[0]
            if root.child_frame_id.startswith(self._prefix) and row_of(message) == self._row - 1:
                return message

    def errors_deg(self, messages):
        return rms_deg(joints_of(messages), self.body.joints[list(map(row_of, messages))])

    def call(self, service):
        return self.ros.call(Trigger, f"{self.node_name}/{service}")


def row_of(message):
    return (stamp_ns(message.transforms[0]) - START_NS) // 10**7


def joints_of(messages):
    return np.array([[wxyz(t.transform.rotation) for t in m.transforms] for m in messages])


def test_a_full_body_is_calibrated_by_service_and_tracked(ros, tmp_path):
    suit, file = Suit(ros, "full_body"), tmp_path / "me.yaml"
    ros.start_node("body_node", {"calibration_file": str(file), "rate": 500.0})
    ros.connect(suit.node_name)
    assert not suit.call("calibrate").success
    suit.play(4.0)
    assert suit.call("calibrate").success
    assert "did not tip" in suit.call("calibrate_forward").message
    suit.play(6.5)
    assert suit.call("calibrate_forward").success
    saved = file.read_text()
    messages = suit.play(16.0)

    assert suit.errors_deg(messages).max() < 2.0
    links = [(t.header.frame_id, t.child_frame_id) for t in messages[0].transforms]
    assert len(links) == 18
    assert links[:2] == [("odom", "hip"), ("hip", "lower_back")]
    refusal = suit.call("calibrate")
    assert not refusal.success
    assert "moved during the pose" in refusal.message
    assert file.read_text() == saved
    for name, mounting in read_calibration(file, suit.skeleton).items():
        assert np.degrees(rotation.angle_between(mounting, suit.body.mountings[name])) < 1.0


def test_a_silent_sensor_is_held_reported_and_drawn_red(ros, tmp_path):
    suit = Suit(ros)
    drawings = ros.listen(MarkerArray, "body/markers")
    ros.start_node("body_node", ARM | {"calibration_file": suit.saved_calibration(tmp_path)})
    ros.connect(suit.node_name)
    last = suit.play(10.0)[-1]
    until_s = [10.0]

    def trickle():
        until_s[0] = min(until_s[0] + 0.1, 20.0)
        suit.play(until_s[0], silent={"hand"})

    timer = ros.node.create_timer(0.1, trickle)
    assert "joint is held" in ros.wait_for_problem("hand silent")
    drawings.clear()
    ros.wait_for_count(drawings, 1)
    timer.cancel()
    ros.wait_until(lambda: suit.frames)
    newest = suit.frames[-1]
    assert row_of(newest) > 1020
    assert suit.errors_deg([newest])[:3].max() < 2.0
    assert rotation.angle_between(*joints_of([last, newest])[:, 3]) < 1e-6
    sticks = drawings[0].markers[0]
    assert [color.r > color.g for color in sticks.colors[-3:]] == [False, True, True]
    hand_m = np.linalg.norm(xyz(sticks.points[-1]) - xyz(sticks.points[-2]))
    assert hand_m == pytest.approx(suit.skeleton.segments[3].length_m)
    ros.wait_until(lambda: all(color.r >= color.g for color in drawings[-1].markers[0].colors))


def test_a_sensor_in_a_bent_field_is_named(ros, tmp_path):
    suit = Suit(ros, bent="forearm")
    ros.start_node("body_node", ARM | {"calibration_file": suit.saved_calibration(tmp_path)})
    ros.connect(suit.node_name)
    suit.play(4.0)
    assert "field at forearm disagrees" in suit.call("align_headings").message
    assert suit.errors_deg(suit.play(11.0)).max() < 2.0
    assert "field at forearm disagrees" in ros.wait_for_problem("field_disagrees")


def test_two_people_are_two_namespaces(ros, tmp_path):
    alice, bob = Suit(ros, namespace="/alice"), Suit(ros, "arm", "/bob", seed=1, with_mag=False)
    for suit, extra in ((alice, {}), (bob, {"use_mag": False, "position": [0.0, 2.0, 0.0]})):
        settings = ARM | extra | {"calibration_file": suit.saved_calibration(tmp_path)}
        ros.start_node("body_node", settings, "-r", f"__ns:={suit.node_name.rpartition('/')[0]}")
    for suit in (alice, bob):
        ros.connect(suit.node_name)
        suit.play(4.0)
    assert bob.call("align_headings").success
    assert alice.errors_deg(alice.play(12.0)).max() < 2.0
    messages = bob.play(12.0)
    assert bob.errors_deg(messages)[1:].max() < 2.0
    assert messages[0].transforms[1].header.frame_id == "bob/trunk"
    assert messages[0].transforms[0].transform.translation.y == 2.0

    assert not ros.set_parameter(bob.node_name, "fixed_frame", "bob/hand").successful
    assert not ros.set_parameter(bob.node_name, "skeleton", "full_body").successful
    assert ros.set_parameter(bob.node_name, "fixed_frame", "map").successful
    assert bob.play(12.1)[0].transforms[0].header.frame_id == "map"


def test_sensors_without_stamps_are_tracked_on_the_nodes_clock(ros):
    frames, player = ros.listen(TFMessage, "/tf"), Player(ros.node, "trunk/")
    sample = next(pack_recording(simulated()[1].recordings["trunk"], 0))
    ros.start_node("body_node", {"skeleton": "arm"})
    ros.connect("/body_node")
    ros.node.create_timer(0.01, lambda: player.send(sample))
    assert ros.wait_for_problem("stamp_stuck").startswith("trunk: ")
    frames.clear()
    ros.wait_for_count(frames, 2)
    first_ns, second_ns = (stamp_ns(message.transforms[0]) for message in frames[:2])
    assert abs(first_ns - ros.node.get_clock().now().nanoseconds) < 60e9
    assert second_ns > first_ns


def test_a_faulty_skeleton_ends_the_node_with_one_line(ros, tmp_path):
    file = tmp_path / "loop.yaml"
    file.write_text("skeleton_version: 1\nextends: arm\nsegments: {trunk: {parent: hand}}\n")
    node = ros.start_node("body_node", {"skeleton": str(file)})
    assert ros.wait_for_exit(node) == 1
    assert "cycle" in node.output
    assert "Traceback" not in node.output


def test_the_launch_file_feeds_a_tf2_listener(ros, tmp_path):
    require("tf2_ros")
    from tf2_ros import Buffer, TransformListener

    buffer = Buffer()
    listener = TransformListener(buffer, ros.node)
    suit = Suit(ros, namespace="/alice")
    file = suit.saved_calibration(tmp_path)
    ros.launch(
        "body.launch.py", namespace="alice", skeleton="arm", height=1.75, calibration_file=file
    )
    ros.connect(suit.node_name)
    when = Time(nanoseconds=stamp_ns(suit.play(10.0)[-1].transforms[0]))
    ros.wait_until(lambda: buffer.can_transform("odom", "alice/hand", when))
    wrist = buffer.lookup_transform("odom", "alice/hand", when).transform.translation
    assert xyz(wrist) == pytest.approx(suit.skeleton.bones(suit.body.joints[999])[3, 1], abs=0.03)
    listener.unregister()


def test_the_config_file_and_the_manual_list_the_parameters():
    config = yaml.safe_load((ROOT / "config/body.yaml").read_text())["/**"]["ros__parameters"]
    manual = (ROOT / "docs/body.md").read_text(encoding="utf-8")
    assert set(config) == {parameter.name for parameter in OWN_PARAMETERS}
    for parameter in OWN_PARAMETERS:
        assert parameter.check(config[parameter.name]) == parameter.default
        assert f"`{parameter.name}`" in manual
