"""The default filter on real vehicles and phones, by the measures of `benchmarks.field`."""

import numpy as np
import pytest

pytest.importorskip("vqf")
pytest.importorskip("imufusion")

from benchmarks import aids, field
from marg_fusion import fuse

# The most that tilt may be as a share of VQF's, with `auto` and the platform given; and heading.
TARGETS = dict.fromkeys(field.PLATFORMS, (0.6, 0.45, 0.7)) | {"wheeled": (1.0, 0.95, 0.9)}


@pytest.fixture(scope="module")
def drives(shared):
    if not (found := field.drives()):
        pytest.skip("no field recordings")
    return found


@pytest.mark.parametrize("platform", field.PLATFORMS)
def test_beats_vqf_and_is_honest(drives, platform):
    chosen = [drive for drive in drives if drive.platform == platform]
    theirs = field.by_source(chosen, field.run_vqf)
    auto_limit, given_limit, heading_limit = TARGETS[platform]
    for name, limit in (("auto", auto_limit), (field.PLATFORMS[platform], given_limit)):
        ours = field.by_source(chosen, lambda drive, name=name: field.run(drive, platform=name))
        result = field.summary(ours, theirs, platform)
        assert result.tilt < limit
        assert result.heading < heading_limit
        assert min(result.tilt_inside, result.heading_inside) > 0.8
        assert result.tilt_deviation < 3
        assert result.jump < 2


def test_no_heading_is_badly_worse_than_both_peers(drives):
    for drive in drives:
        limit = field.heading_limit_deg(drive) + 1
        for name in ("kalman", "madgwick", "wiener"):
            assert field.run(drive, filter=name).heading < limit, (drive.name, name)


def test_a_sound_magnetometer_does_no_worse_than_with_vqf(drives):
    sound = field.with_sound_magnetometer(drives)
    ours = field.by_source(sound, lambda drive: field.run(drive, use_mag=True))
    theirs = field.by_source(sound, lambda drive: field.run_vqf(drive, use_mag=True))
    assert len(ours) > 2
    for source, rows in ours.items():
        assert rows[:, 1].mean() < theirs[source][:, 1].mean(), source


@pytest.mark.parametrize("name", ["kalman", "madgwick"])
def test_smooth_travel_is_not_rest(drives, name):
    (highway,) = (drive for drive in drives if drive.name == "comma-highway")
    assert not fuse(*highway.recording.samples[:3], filter=name).at_rest.any()


def test_smoothing_helps_a_start_under_way(drives):
    chosen = [drive for drive in drives if drive.source in ("kitti", "phantom")]
    causal, smooth = (
        np.array([field.run(drive, smooth=smooth)[:2] for drive in chosen])
        for smooth in (False, True)
    )
    assert (smooth - causal).max() < 0.3
    assert smooth[:, 0].mean() < 0.7 * causal[:, 0].mean()


@pytest.mark.parametrize(
    ("names", "limits"),
    [
        (aids.WHEELS, {"car": 0.3, "wheeled": 0.8}),
        (aids.GNSS, {"car": 0.25, "fixed_wing": 0.25, "multirotor": 0.25}),
    ],
    ids=["wheels", "gnss"],
)
def test_an_aid_helps_and_never_harms(drives, names, limits):
    chosen = aids.having(drives, names)
    ours = field.by_source(chosen, lambda drive: aids.run(drive, names))
    unaided, theirs = field.by_source(chosen, field.run), field.by_source(chosen, field.run_vqf)
    for platform, limit in limits.items():
        result = field.summary(ours, theirs, platform)
        assert result.tilt < limit
        assert min(result.tilt_inside, result.heading_inside) > 0.8
        assert result.jump < 2
    for source, rows in ours.items():
        assert ((rows - unaided[source])[:, :2] < (0.2, 3)).all(), source


def test_wheels_halve_the_heading_error_of_a_vehicle_that_stops(drives):
    chosen = [drive for drive in aids.having(drives, aids.WHEELS) if aids.stops(drive)]
    ours = field.by_source(chosen, lambda drive: aids.run(drive, aids.WHEELS))
    for platform in ("car", "wheeled"):
        assert field.summary(ours, field.by_source(chosen, field.run_vqf), platform).heading < 0.5


def test_a_start_on_a_smooth_road_seldom_takes_a_curve_for_bias(drives):
    """These drives are slow and even, and their gyro is calibrated."""
    biases = []
    for drive in (drive for drive in drives if drive.source == "wid_mru"):
        for begin in range(2000, len(drive.recording.t) - 2000, 500):
            samples = (column[begin : begin + 1500] for column in drive.recording.samples[:3])
            biases.append(abs(fuse(*samples).gyro_bias[-1, 2]))
    assert np.mean(np.array(biases) > 0.01) < 0.02
