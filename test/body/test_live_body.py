from dataclasses import replace

import numpy as np
import pytest
from body_support import SPANS, STEEL, rms_deg, simulated, with_field

from marg_fusion import MargFusionError, rotation
from marg_fusion.body import track_body
from marg_fusion.body.live import LiveBody
from marg_fusion.pipeline.engine import NO_FIELD


class Suit:
    """Feeds a simulated arm to a LiveBody, with a tick after each round of samples."""

    def __init__(self, calibrated=False, with_mag=True, **parameters):
        self.skeleton, self.body = simulated()
        self.live = LiveBody(self.skeleton, self.body.mountings if calibrated else {}, parameters)
        self.with_mag = with_mag
        self.clock_offsets_s = {}
        self._row = 0
        self._sent = dict.fromkeys(self.body.recordings, 0)

    def play(self, until_s, lost=(), late=None):
        """The rows of the simulation that the ticks were for, and their joints."""
        ticks = []
        while self._row < round(until_s * 100):
            self._row += 1
            for sensor in self.live.sensors:
                name = sensor.name
                one, stop = self.body.recordings[name], self._row - (late or {}).get(name, 0)
                for row in range(self._sent[name], stop):
                    t = one.t[row] + self.clock_offsets_s.get(name, 0.0)
                    field = one.mag[row] if self.with_mag else NO_FIELD
                    if name not in lost:
                        sensor.step(t, [*one.gyro[row], *one.accel[row]], field)
                    self._sent[name] = stop
            if tick := self.live.tick(self._row / 100):
                ticks.append(tick)
        return [round(t * 100) for t, _ in ticks], np.array([joints for _, joints in ticks])

    def bend(self, name, **how):
        self.body = replace(self.body, recordings=with_field(self.body.recordings, name, **how))

    def errors_deg(self, until_s, **faults):
        rows, joints = self.play(until_s, **faults)
        return rms_deg(joints, self.body.joints[rows])


def test_live_calibration_gives_the_offline_joints():
    suit = Suit()
    suit.play(4.0)
    assert "not turned: trunk" in suit.live.calibrate("n_pose").notes[0]
    suit.play(6.5)
    assert suit.live.calibrate_forward().notes == ()
    rows, joints = suit.play(20.0)
    assert rms_deg(joints, suit.body.joints[rows]).max() < 2.0
    offline = track_body(suit.skeleton, suit.body.recordings, **SPANS)
    assert rms_deg(joints, offline.joints[rows]).max() < 0.1


def test_a_refused_calibration_changes_nothing():
    suit = Suit(calibrated=True)
    with pytest.raises(MargFusionError, match="no sensor"):
        suit.live.calibrate("n_pose")
    suit.play(5.0)
    with pytest.raises(MargFusionError, match="call calibrate first"):
        suit.live.calibrate_forward()
    for action in (suit.live.calibrate, suit.live.align):
        with pytest.raises(MargFusionError, match="moved"):
            action("n_pose")
    assert suit.errors_deg(12.0).max() < 2.0


def test_a_suit_that_fell_silent_long_ago_is_not_calibrated():
    suit = Suit()
    suit.play(4.0)
    suit.live.tick(60.0)
    with pytest.raises(MargFusionError, match="no sensor"):
        suit.live.calibrate("n_pose")


def test_samples_are_matched_by_stamp_not_by_arrival():
    suit = Suit(calibrated=True)
    suit.play(10.0)
    assert suit.errors_deg(16.0, late={"forearm": 6}).max() < 2.0


def test_a_sensor_on_another_clock_is_named_and_still_tracked():
    suit = Suit(calibrated=True)
    suit.clock_offsets_s = {"hand": 5000.0}
    assert suit.errors_deg(14.0).max() < 2.0
    assert suit.live.out_of_step == ["hand"]


def test_a_silent_sensor_holds_its_last_joint_and_the_rest_carry_on():
    suit = Suit(calibrated=True)
    _, before = suit.play(12.0)
    rows, joints = suit.play(15.0, lost={"hand"})
    assert suit.live.present.tolist() == [True, True, True, False]
    assert len(rows) > 280
    assert rotation.angle_between(joints[30:, 3], before[-1, 3]).max() < 1e-6
    assert rms_deg(joints, suit.body.joints[rows])[:3].max() < 2.0
    suit.play(15.1)
    assert suit.live.present.all()


def test_without_magnetometers_a_stalled_link_costs_no_heading():
    suit = Suit(calibrated=True, with_mag=False)
    suit.play(4.0)
    suit.live.align("n_pose")
    suit.play(10.0)
    suit.play(11.0, late={"upper_arm": 100})
    assert not suit.live.present[1]
    assert suit.errors_deg(15.0)[1:].max() < 2.0


@pytest.mark.parametrize("poses", [True, False])
def test_a_sensor_in_a_bent_field_is_named_and_follows_its_gyro(poses):
    suit = Suit(calibrated=True)
    suit.bend("forearm", added=STEEL)
    suit.play(4.0)
    if poses:
        assert "field at forearm disagrees" in suit.live.align("n_pose")[0]
    assert suit.errors_deg(16.0).max() < 2.0
    assert "field at forearm disagrees" in suit.live.field_warning()
    assert "mag_silent" not in [finding.key for finding in suit.live.sensors[2].findings()]


def test_a_pose_in_a_sound_field_ends_the_doubt():
    suit = Suit(calibrated=True)
    suit.bend("forearm", added=STEEL, span=(0.0, 1.95))
    suit.play(4.0)
    assert "forearm" in suit.live.field_warning()
    assert suit.live.align("n_pose") == ()
    assert suit.errors_deg(12.0).max() < 2.0
    assert suit.live.field_warning() == ""


def test_a_passing_disturbance_is_withheld_and_then_forgiven():
    suit = Suit(calibrated=True, filter="madgwick")
    suit.bend("hand", added=STEEL, span=(8.0, 13.0))
    suit.play(8.0)
    assert suit.errors_deg(15.0).max() < 12.0
    assert "field at hand disagrees" in suit.live.field_warning()
    suit.play(19.0)
    assert suit.live.field_warning() == ""


def test_a_fast_sensor_keeps_two_seconds_for_the_pose():
    sensor = Suit().live.sensors[0]
    t = np.arange(3000) / 1024
    for one in t:
        sensor.step(one, (0.0, 0.0, one, 0.0, 0.0, 9.8), NO_FIELD)
    recent = sensor.recent()
    assert recent.t.tolist() == recent.gyro[:, 2].tolist() == t[-2049:].tolist()
