from dataclasses import replace

import numpy as np
import pytest
from body_support import simulated, without_mag, worst_deg

from marg_fusion import MargFusionError
from marg_fusion.body import read_skeleton, track_body
from marg_fusion.body.live import LiveBody
from marg_fusion.pipeline.engine import NO_FIELD
from marg_fusion.simulation import motions
from marg_fusion.simulation.bodies import POSE_SPAN
from marg_fusion.simulation.simulator import simulate


def trembling():
    """A hand with a large bias about the vertical, and too restless for its filter to find it."""
    skeleton, body = simulated()
    recordings = without_mag(body.recordings)
    hand = recordings["hand"]
    up = hand.accel[:100].mean(axis=0) / 9.8
    extra = np.outer(0.05 + 0.08 * np.sin(2 * np.pi * hand.t), up)
    return skeleton, body, recordings | {"hand": replace(hand, gyro=hand.gyro + extra)}


def test_a_pose_measures_the_bias():
    skeleton, body, recordings = trembling()
    track = track_body(skeleton, recordings, pose_span=POSE_SPAN, mountings=body.mountings)
    assert worst_deg(track.joints, body, first_segment=1) < 3.0


def test_a_live_pose_measures_the_bias():
    skeleton, body, recordings = trembling()
    live, joints = LiveBody(skeleton, body.mountings, {}), []
    for row, t in enumerate(body.t):
        for sensor, one in zip(live.sensors, recordings.values(), strict=True):
            sensor.step(t, [*one.gyro[row], *one.accel[row]], NO_FIELD)
        joints.append(live.tick(t)[1])
        if row == 400:
            live.align("n_pose")
    assert worst_deg(np.array(joints), body, first_segment=1) < 3.0


@pytest.mark.parametrize(
    ("rate", "use_mag"), [((0.08, 0, 0), False), ((0, 0, 0.08), True), ((0, 0, 0.3), False)]
)
def test_a_steady_turn_is_not_taken_for_bias(rate, use_mag):
    turning = {"trunk": simulate(motions.spin(rate), 3.0)}
    with pytest.raises(MargFusionError, match="moved during the pose"):
        track_body(read_skeleton("arm"), turning, pose_span=(0, 2), parameters={"use_mag": use_mag})


def test_bad_samples_in_the_pose_are_passed_over():
    skeleton, body = simulated()
    hand = body.recordings["hand"]
    gyro, accel, mag = (part.copy() for part in (hand.gyro, hand.accel, hand.mag))
    gyro[250], accel[260], accel[270], mag[280:300], mag[310] = np.nan, np.inf, 0.0, 0.0, np.inf
    spoilt = body.recordings | {"hand": replace(hand, gyro=gyro, accel=accel, mag=mag)}
    track = track_body(skeleton, spoilt, pose_span=POSE_SPAN, mountings=body.mountings)
    assert worst_deg(track.joints, body) < 2.0
    assert track.notes == ()
