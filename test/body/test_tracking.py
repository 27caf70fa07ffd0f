from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from body_support import SPANS, changed, rows_of, simulated, with_field, without_mag, worst_deg

from marg_fusion import MargFusionError, rotation
from marg_fusion.body import read_skeleton, track_body
from marg_fusion.body.mountings import read_calibration, write_calibration
from marg_fusion.body.suit_recordings import read_suit
from marg_fusion.recordings import ReadOptions
from marg_fusion.simulation import bodies

POSE_SPAN = bodies.POSE_SPAN


def mounting_errors_deg(track, body):
    return {
        name: np.degrees(rotation.angle_between(found, body.mountings[name]))
        for name, found in track.mountings.items()
    }


@pytest.mark.parametrize(("pose", "seed"), [("n_pose", 0), ("t_pose", 1)])
def test_random_mountings_are_recovered_within_two_degrees(pose, seed):
    skeleton, body = simulated("full_body", 30.0, pose, seed)
    track = track_body(skeleton, body.recordings, pose=pose, **SPANS)
    assert track.notes == ()
    assert max(mounting_errors_deg(track, body).values()) < 1.0
    assert worst_deg(track.joints, body) < 2.0


def test_without_calibration_the_joints_are_wrong_and_it_says_so():
    skeleton, body = simulated()
    track = track_body(skeleton, body.recordings)
    assert worst_deg(track.joints, body) > 30.0
    assert "Not calibrated" in track.notes[0]


def test_a_saved_calibration_needs_no_pose(tmp_path):
    skeleton, body = simulated()
    write_calibration(
        tmp_path / "me.yaml", track_body(skeleton, body.recordings, **SPANS).mountings
    )
    mountings = read_calibration(tmp_path / "me.yaml", skeleton)
    assert worst_deg(track_body(skeleton, body.recordings, mountings=mountings).joints, body) < 2.0


def test_without_magnetometers_rough_mountings_give_the_headings():
    skeleton, body = simulated(pose="t_pose")
    posed = skeleton.orientations(skeleton.pose("t_pose"))
    tilt = rotation.from_rotation_vector([0.3, -0.2, 0.0])
    rough = {
        name: {
            "mounting": rotation.multiply(
                rotation.conjugate(pose), rotation.multiply(tilt, rotation.multiply(pose, true))
            )
        }
        for pose, (name, true) in zip(posed, body.mountings.items(), strict=True)
    }
    blind = without_mag(body.recordings)
    track = track_body(changed(skeleton, **rough), blind, pose="t_pose", pose_span=POSE_SPAN)
    assert track.notes == ()
    assert worst_deg(track.joints, body, first_segment=1) < 2.0


def test_without_magnetometers_only_leaning_segments_find_their_heading():
    skeleton, body = simulated()
    blind = without_mag(body.recordings)
    track = track_body(skeleton, blind, **SPANS)
    assert mounting_errors_deg(track, body)["trunk"] < 1.0
    assert "not turned: upper_arm, forearm, hand." in track.notes[0]
    rigid = changed(skeleton, **{name: {"leans": True} for name in skeleton.names})
    assert worst_deg(track_body(rigid, blind, **SPANS).joints, body, first_segment=1) < 2.0


@pytest.mark.parametrize("blind_name", ["trunk", "forearm"])
def test_sensors_with_and_without_magnetometers_mix(blind_name):
    skeleton, body = simulated()
    mixed = body.recordings | without_mag({blind_name: body.recordings[blind_name]})
    track = track_body(skeleton, mixed, pose_span=POSE_SPAN, mountings=body.mountings)
    assert worst_deg(track.joints, body) < 2.0


@pytest.mark.parametrize(
    ("spans", "words"),
    [
        ({"pose_span": (3.0, 5.0)}, "moved during the pose"),
        ({"pose_span": (2.0, 2.3)}, "hold it for longer"),
        ({"pose_span": (50.0, 52.0)}, "not within the recording"),
        ({"pose_span": (2.0, 3.0), "lean_span": (3.0, 4.0)}, "trunk did not tip"),
        ({"lean_span": (5.0, 6.0)}, "give the pose"),
    ],
)
def test_a_bad_calibration_is_refused(spans, words):
    skeleton, body = simulated()
    with pytest.raises(MargFusionError, match=words):
        track_body(skeleton, body.recordings, **spans)


def test_leans_that_disagree_are_refused():
    skeleton, body = simulated()
    misled = with_field(body.recordings, "hand", turn_rad=2.5)
    with pytest.raises(MargFusionError, match=r"trunk and hand leant 1\d\d° apart"):
        track_body(changed(skeleton, hand={"leans": True}), misled, **SPANS)


def test_a_mounting_that_contradicts_gravity_is_noted():
    skeleton, body = simulated()
    flipped = rotation.multiply((0, 1, 0, 0), body.mountings["hand"])
    track = track_body(changed(skeleton, hand={"mounting": flipped}), body.recordings, **SPANS)
    assert "mounting of hand" in track.notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("calibration_version: 7", "upgrade"),
        ("calibration_version: 1", "no mountings"),
        ("calibration_version: 1\nmountings: {tail: [1, 0, 0, 0]}", "no segment 'tail'"),
        ("calibration_version: 1\nmountings: {hand: [0, 0, 0, 0]}", "not a unit quaternion"),
        ("calibration_version: 1\nmountings: {hand: [1, 0, .nan, 0]}", "4 numbers"),
        ("skeleton_version: 1", "not a calibration file"),
    ],
)
def test_a_faulty_calibration_file_is_refused(tmp_path, text, words):
    (tmp_path / "me.yaml").write_text(text)
    with pytest.raises(MargFusionError, match=words):
        read_calibration(tmp_path / "me.yaml", read_skeleton("arm"))


def test_a_silent_sensor_holds_its_joint_and_the_rest_carry_on():
    skeleton, body = simulated()
    gap = (body.t > 12.0) & (body.t < 15.0)
    cut = body.recordings | {"upper_arm": rows_of(body.recordings["upper_arm"], ~gap)}
    track = track_body(skeleton, cut, **SPANS)
    whole = track_body(skeleton, body.recordings, **SPANS)
    assert "upper_arm is silent" in track.notes[0]
    assert rotation.angle_between(track.joints[gap, 1], whole.joints[1200, 1]).max() < 1e-6
    forearms = [skeleton.orientations(one.joints)[gap, 0] for one in (track, whole)]
    assert rotation.angle_between(*forearms).max() < 1e-6
    assert rotation.angle_between(track.joints[gap, 3], whole.joints[gap, 3]).max() < 1e-6


def test_a_segment_without_a_sensor_follows_its_parent():
    skeleton, body = simulated()
    rest = {name: one for name, one in body.recordings.items() if name != "upper_arm"}
    free = changed(skeleton, forearm={"limits": skeleton.segments[0].limits})
    for variant in (free, changed(free, upper_arm={"imu": ""})):
        world = free.orientations(track_body(variant, rest, **SPANS).joints)
        assert rotation.angle_between(world[:, 1], world[:, 0]).max() < 1e-6
        errors = rotation.angle_between(world[:, 2], free.orientations(body.joints)[:, 2])
        assert np.degrees(errors[800:].mean()) < 2.0


def test_sensors_may_differ_in_rate_and_start():
    skeleton = read_skeleton("arm")
    fast, body = (bodies.simulate_body(skeleton, 16.0, rate) for rate in (130.0, 200.0))
    mixed = body.recordings | {"hand": rows_of(fast.recordings["hand"], fast.t > 0.3)}
    assert worst_deg(track_body(skeleton, mixed, **SPANS).joints, body) < 2.0


def test_a_wild_stamp_is_passed_over_and_another_clock_is_refused():
    skeleton, body = simulated()
    hand = body.recordings["hand"]
    wild = body.recordings | {"hand": replace(hand, t=np.append(-1.7e9, hand.t[1:]))}
    assert worst_deg(track_body(skeleton, wild, **SPANS).joints, body) < 2.0
    with pytest.raises(MargFusionError, match="hand do not overlap"):
        track_body(skeleton, body.recordings | {"hand": replace(hand, t=hand.t + 500.0)})


def test_limits_clamp_a_joint():
    skeleton, body = simulated()
    limits = np.array([[-np.inf, -0.1, -np.inf], [np.inf, 0.2, np.inf]])
    free, limited = (
        skeleton.joint_angles(track_body(one, body.recordings, **SPANS).joints)[:, 3]
        for one in (skeleton, changed(skeleton, hand={"limits": limits}))
    )
    assert np.ptp(free[:, 1]) > 1.0
    assert limited == pytest.approx(np.clip(free, *limits), abs=1e-9)


def test_each_sensor_may_have_its_own_parameters():
    skeleton, body = simulated()
    hand = body.recordings["hand"]
    offset = body.recordings | {"hand": replace(hand, mag=hand.mag + np.array([3e-5, 0, 0]))}
    cured = changed(skeleton, hand={"parameters": {"mag_offset": [3e-5, 0, 0]}})
    assert worst_deg(track_body(skeleton, offset, **SPANS).joints, body) > 5.0
    assert worst_deg(track_body(cured, offset, **SPANS).joints, body) < 2.0


def test_the_real_suit_sits_and_then_walks_upright(shared):
    skeleton = read_skeleton(Path(__file__).with_name("qmt_suit.yaml"))
    recordings, _ = read_suit(shared / "data/body/full_body.mat", skeleton, ReadOptions())
    track = track_body(skeleton, recordings, pose_span=(0.0, 2.0))
    angles = dict(
        zip(
            skeleton.names,
            np.degrees(skeleton.joint_angles(track.joints)).swapaxes(0, 1),
            strict=True,
        )
    )
    tips = dict(
        zip(skeleton.names, skeleton.bones(track.joints)[:, :, 2].swapaxes(0, 1), strict=True)
    )
    sitting, walking = (track.t > 20) & (track.t < 35), track.t > 57
    assert tips["head"][walking, 2].min() > 1.65
    for side in ("left", "right"):
        assert 70 < angles[f"lower_leg_{side}"][sitting, 1].mean() < 100
        assert tips[f"upper_leg_{side}"][sitting, 0].min() > 0.3  # The knees are in front.
        assert 55 < np.percentile(angles[f"lower_leg_{side}"][walking, 1], 98) < 95
    hips = [angles[f"upper_leg_{side}"][walking, 1] for side in ("left", "right")]
    assert np.corrcoef(*hips)[0, 1] < -0.6
    assert np.corrcoef(hips[0], angles["upper_arm_left"][walking, 1])[0, 1] < -0.5
