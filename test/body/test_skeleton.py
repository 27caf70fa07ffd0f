import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marg_fusion import MargFusionError, rotation
from marg_fusion.body import read_skeleton
from marg_fusion.body.skeleton import from_angles, to_angles

DOWN = np.array([[0.0, 0.0, -1.0]])
HEAD = "skeleton_version: 1\nsegments:\n"
ROOT = "  a: {length: 1, imu: a}\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "skeleton.yaml").write_text(text, encoding=encoding)
    return read_skeleton(tmp_path / "skeleton.yaml")


def tips(skeleton, pose):
    return dict(zip(skeleton.names, skeleton.bones(skeleton.pose(pose))[:, 2], strict=True))


def test_the_full_body_is_scaled_from_height_and_shoe_length():
    skeleton = read_skeleton("full_body", height=1.6, shoe_length=0.24)
    standing, spread = tips(skeleton, "n_pose"), tips(skeleton, "t_pose")
    assert len(skeleton.tracked) == 17
    assert standing["head"] == pytest.approx([0, 0, 1.6])
    assert standing["foot_left"] == pytest.approx([0.75 * 0.24, 0.08, 0], abs=0.01)
    assert spread["hand_left"] == pytest.approx([0, 0.88, 1.31], abs=0.01)
    assert spread["hand_right"] == pytest.approx([0, -0.88, 1.31], abs=0.01)


def test_children_may_come_first_and_start_at_the_parents_tip(tmp_path):
    text = HEAD + "  b: {parent: a, length: 2, direction: [5, 0, 0]}\n" + ROOT
    assert tips(read(tmp_path, text, "utf-16"), "n_pose")["b"] == pytest.approx([2, 0, -1])


def test_a_file_extends_a_shipped_skeleton(tmp_path):
    skeleton = read(
        tmp_path,
        "skeleton_version: 1\nextends: arm\nsizes: {height: 2}\nsegments:\n"
        "  hand: {imu: null}\n  forearm: {imu: /wrist}\n  tool: {parent: hand, length: 0.3}\n",
    )
    assert [s.imu for s in skeleton.segments[2:]] == ["/wrist", "", ""]
    assert [s.length_m for s in skeleton.segments[3:]] == pytest.approx([0.216, 0.3])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + ROOT + "  b: {parent: c, length: 1}\n  c: {parent: b, length: 1}", "b -> c -> b"),
        (HEAD + "  a: {parent: a, length: 1}", "cycle, a -> a"),
        (HEAD + ROOT + "  b: {parent: x, length: 1}", "'b' has the unknown parent 'x'"),
        (HEAD + ROOT + "  b: {length: 1}", "a, b have no parent"),
        (HEAD + ROOT + ROOT, "'a' appears twice"),
        (HEAD + ROOT + "  b: {parent: a, length: 1, imu: a}", "both use a"),
        (HEAD + "  a: {length: 1}", "no segment has a sensor"),
        (HEAD + "  a: {imu: a}", "no length"),
        (HEAD + "  a: {lenght: 1, imu: a}", "did you mean 'length'"),
        (HEAD + "  a: {length: -1, imu: a}", "segment 'a': .*from 0 to 100"),
        (HEAD + "  a: {length: 1, imu: 1st imu}", "not a topic name"),
        (HEAD + "  a: {length: 1, imu: a, scale: width}", "not under 'sizes'"),
        (HEAD + "  a: {length: 1, imu: a, direction: [0, 0, 0]}", "direction is zero"),
        (HEAD + "  a: {length: 1, imu: a, limits: {y: [0, 150]}}", r"limits.y.*\(rad\)"),
        (HEAD + "  a: {length: 1, imu: a, limits: {y: [1, 0]}}", "least first"),
        (HEAD + "  a: {length: 1, imu: a, parameters: {mag_axes: xx}}", "'a'.*mag_axes"),
        (HEAD + "  a,b: {length: 1, imu: a}", "cannot name a segment"),
        (HEAD + "  - a\n", "'name: value' lines"),
        (HEAD, "must list 1 to"),
        (HEAD + ROOT + "sizes: {height: 175}", "height.* to 3"),
        ("skeleton_version: 2\n", "upgrade"),
        ("skeleton_version: one\n", "whole number"),
        ("segments:\n" + ROOT, "skeleton_version: 1"),
        ("", "not a skeleton file"),
    ],
)
def test_a_faulty_file_is_refused_with_the_cause(tmp_path, text, words):
    with pytest.raises(MargFusionError, match=f"skeleton.yaml.*{words}"):
        read(tmp_path, text)


def test_an_unknown_name_or_size_is_refused():
    with pytest.raises(MargFusionError, match="arm, full_body"):
        read_skeleton("fullbody")
    with pytest.raises(MargFusionError, match="no size called shoe_length"):
        read_skeleton("arm", shoe_length=0.3)


def test_a_hinge_reads_its_angle_however_the_segment_twists():
    bent, twisted = rotation.from_rotation_vector([(0, -2.5, 0), (0, 0, 1.2)])
    joint = rotation.multiply(bent, twisted)[None]
    assert to_angles(joint, DOWN)[0] == pytest.approx([0, -2.5, 1.2])
    assert to_angles(-joint, DOWN)[0] == pytest.approx([0, -2.5, 1.2])


@given(st.lists(st.floats(-1.7, 1.7), min_size=3, max_size=3))
def test_angles_survive_a_round_trip(angles):
    slanted = np.array([[0.6, 0.0, -0.8]])
    joint = from_angles(np.array([angles]), slanted)
    assert to_angles(joint, slanted)[0] == pytest.approx(angles, abs=1e-9)
