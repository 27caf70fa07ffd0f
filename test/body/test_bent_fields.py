import numpy as np
import pytest
from body_support import STEEL, changed, simulated, with_field, worst_deg

from benchmarks import body as real
from marg_fusion.body import track_body
from marg_fusion.body.fields import disagree
from marg_fusion.simulation.bodies import POSE_SPAN


@pytest.mark.parametrize(
    ("fields", "odd"),
    [
        ([1 - 2j, 1.05 - 2j, 1 - 1.95j], []),
        ([2 - 2j, 1 - 2j, 1 - 2j], [0]),
        ([1 - 2j, 2 - 1j], [1]),
        ([9j, 1 - 2j, 5, 1 - 2j, 7 + 7j], [0, 2, 4]),
        ([np.nan, 1 - 2j, np.nan], []),
        ([np.nan], []),
    ],
)
def test_the_largest_group_that_agrees_is_believed(fields, odd):
    assert np.flatnonzero(disagree(np.array(fields, complex))).tolist() == odd


@pytest.mark.parametrize("name", ["trunk", "forearm"])
@pytest.mark.parametrize("how", [{"added": STEEL}, {"turn_rad": 0.7}], ids=["bent", "turned"])
@pytest.mark.parametrize("is_saved", [True, False])
def test_known_mountings_outweigh_a_false_north(name, how, is_saved):
    skeleton, body = simulated()
    if not is_saved:
        skeleton = changed(skeleton, **{n: {"mounting": q} for n, q in body.mountings.items()})
    bent = with_field(body.recordings, name, **how)
    saved = body.mountings if is_saved else None
    track = track_body(skeleton, bent, pose_span=POSE_SPAN, mountings=saved)
    assert worst_deg(track.joints, body) < 2.0
    assert [f"field at {name} disagrees" in note for note in track.notes] == [True]


def test_a_slightly_turned_north_is_aligned_at_the_pose():
    skeleton, body = simulated()
    turned = with_field(body.recordings, "hand", turn_rad=0.25)
    track = track_body(skeleton, turned, pose_span=POSE_SPAN, mountings=body.mountings)
    assert worst_deg(track.joints, body, first_segment=1) < 2.0
    assert track.notes == ()


def test_a_field_that_bends_after_the_pose_is_withheld_from_any_filter():
    skeleton, body = simulated()
    bent = with_field(body.recordings, "hand", added=STEEL, span=(9.0, 99.0))
    track = track_body(skeleton, bent, mountings=body.mountings, parameters={"filter": "madgwick"})
    assert worst_deg(track.joints, body) < 10.0  # 20° otherwise.
    assert "field at hand disagrees" in track.notes[0]


@pytest.mark.parametrize("pose_span", [(0.0, 10.0), (4.0, 6.0)])
def test_real_legs_over_a_steel_floor(shared, pose_span):
    skeleton, recordings, true_angles = real.real_legs()
    track = track_body(skeleton, recordings, pose_span=pose_span)
    errors_deg = real.flexion_errors_deg(track, true_angles)
    assert errors_deg.mean() < 4.5
    assert errors_deg.max() < 6.0
    (warning,) = track.notes
    assert "lower_leg_left" in warning
    assert "hip" not in warning
