"""Capturing live topics, `doctor --live`, and its file in the real node."""

import signal
import sys
from itertools import islice

import numpy as np
import pytest
from rcl_interfaces.srv import GetParameters
from ros_harness import START_NS, orientations
from sensor_cases import BIAS, IRON, miswired, recorded
from sensor_msgs.msg import Imu

from marg_fusion import MargFusionError
from marg_fusion.analysis.scoring import score
from marg_fusion.nodes.tools import recorder
from marg_fusion.nodes.tools.player import Player, pack_recording
from marg_fusion.pipeline.configuration.parameter_file import read_parameter_file
from marg_fusion.simulation import motions

DOCTOR = (sys.executable, "-m", "marg_fusion.cli.main", "doctor", "--live")


def test_the_capture_equals_what_was_sent(ros):
    sent = recorded(motions.hand_held(), 0.45, mag_every=4)
    player = Player(ros.node, "/left/")
    Player(ros.node, "/right/")
    listener = recorder.Recorder(ros, "/left/imu/data_raw")
    assert listener.topics == ["/left/imu/data_raw", "/left/imu/mag"]
    ros.wait_until(player.imu.get_subscription_count)
    for sample in pack_recording(sent, START_NS, "imu"):
        player.send(sample)
    ros.wait_until(lambda: len(listener.record(0.0).t) == len(sent.t))
    heard = listener.record(0.2)
    for ours, theirs in zip(heard.samples, sent.samples, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)
    assert (heard.frame_id, heard.stamp_ns[0]) == ("imu", START_NS)


def test_cut_messages_are_left_out_and_reported(ros, monkeypatch):
    monkeypatch.setattr(recorder, "DISCOVERY_S", 0.1)
    samples = list(pack_recording(recorded(motions.still(), 0.1), START_NS))
    player = Player(ros.node)
    listener = recorder.Recorder(ros, "imu/data_raw", "imu/mag")
    ros.wait_until(lambda: all(p.get_subscription_count() for p in (player.imu, player.mag)))
    player.imu.publish(samples[0].imu[:100])
    player.mag.publish(samples[0].mag[:30])
    with monkeypatch.context() as patch, pytest.raises(MargFusionError, match="cut short"):
        patch.setattr(recorder, "PATIENCE_S", 1.0)
        listener.record(0.0)
    for sample in samples:
        player.send(sample)
    with pytest.warns(UserWarning, match="left out 1 of the messages") as warned:
        heard = listener.record(1.0)
    assert (len(heard.t), len(warned)) == (len(samples), 2)


def test_missing_ambiguous_and_silent_topics_are_explained(ros, monkeypatch):
    monkeypatch.setattr(recorder, "PATIENCE_S", 0.1)
    monkeypatch.setattr(recorder, "DISCOVERY_S", 0.1)
    with pytest.raises(MargFusionError, match="no Imu topic is published"):
        recorder.Recorder(ros)
    for topic in ("/a/imu", "/b/imu"):
        ros.node.create_publisher(Imu, topic, 1)
    ros.wait_until(lambda: ros.node.count_publishers("/b/imu"))
    for given in ("", "/c/imu"):
        with pytest.raises(MargFusionError, match="--imu-topic from /a/imu, /b/imu"):
            recorder.Recorder(ros, given)
    with pytest.raises(MargFusionError, match="not a valid topic"):
        recorder.Recorder(ros, "no such")
    with pytest.raises(MargFusionError, match="no message came"):
        recorder.Recorder(ros, "/a/imu").record(1.0)


def test_the_filters_own_output_is_no_candidate(ros, fusion, monkeypatch):
    monkeypatch.setattr(recorder, "PATIENCE_S", 0.1)
    monkeypatch.setattr(recorder, "DISCOVERY_S", 0.1)
    for publisher in (fusion.player.imu, fusion.player.mag):
        ros.node.destroy_publisher(publisher)
    fusion.start(None, "-r", "imu/data_raw:=/my_imu/raw")
    with pytest.raises(MargFusionError, match=r"only a filter's output is published \(/imu/data"):
        recorder.Recorder(ros)
    ros.start_node("serial_bridge", {"port": "loop://"}, "-r", "imu/data_raw:=/my_imu/raw")
    ros.connect("/serial_bridge")
    assert recorder.Recorder(ros).topics[0] == "/my_imu/raw"


def test_doctor_live_writes_a_file_that_cures_the_real_node(ros, fusion, tmp_path):
    recording = miswired(recorded(duration_s=35.0, rate_hz=50.0, gyro_bias=BIAS, **IRON))
    file = tmp_path / "imu.yaml"
    driver = Player(ros.node, "/board/")
    reliable = [
        word
        for topic in ("data_raw", "mag")
        for policy in ("reliability:=reliable", "depth:=5000")
        for word in ("-p", f"qos_overrides./board/imu/{topic}.subscription.{policy}")
    ]
    topics = ("--imu-topic", "/board/imu/data_raw", "--mag-topic", "/board/imu/mag")
    options = ("--duration", 3600, "-o", file, "--ros-args", "-r", "__node:=doctor", *reliable)
    doctor = ros.run(*DOCTOR, *topics, *options)
    ros.wait_for_log(doctor, "Listening to /board/imu/data_raw and /board/imu/mag")
    ros.wait_until(lambda: all(p.get_subscription_count() for p in (driver.imu, driver.mag)))
    asker = ros.node.create_client(GetParameters, "/doctor/get_parameters")
    ros.connect("/doctor")
    samples = pack_recording(recording, START_NS)
    while batch := list(islice(samples, 50)):
        for sample in batch:
            driver.send(sample)
        # It answers once it has taken the messages that came before, so this keeps pace with it.
        ros.wait_until(asker.call_async(GetParameters.Request()).done)
    doctor.popen.send_signal(signal.SIGINT)
    assert ros.wait_for_exit(doctor) == 0
    assert read_parameter_file(file)["mag_axes"] == "y,x,-z"

    fusion.start({"mag_wait": 5.0}, "--params-file", str(file))
    assert score(orientations(fusion.play(recording)), recording.truth).total_deg < 1.0
