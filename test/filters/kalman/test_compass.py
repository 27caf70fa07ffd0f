"""A magnetometer that nobody has calibrated, or that is indoors."""

from dataclasses import replace

import numpy as np
import pytest

from marg_fusion import fuse, rotation
from marg_fusion.simulation.driving import clock, drive, facing, line, warehouse

T = clock(200, 50)
SPEED, RATE = warehouse(T, 1)
IRON_T = np.array([30e-6, -35e-6, 10e-6])
BEND_T = np.array([18e-6, -8e-6, 12e-6])


def robot(moving=1.0, rate=RATE):
    speed = SPEED * moving
    return facing(drive(T, speed, rate * moving + 0.03 * speed * np.sin(2 * T)), 1.0)


def with_iron(recording, share=1.0):
    return replace(recording, mag=recording.mag + np.multiply.outer(share, IRON_T))


def bent(recording, share):
    extra = rotation.rotate(rotation.conjugate(recording.truth), np.outer(share, BEND_T))
    return replace(recording, mag=recording.mag + extra)


def run(recording, **parameters):
    """The estimate, its heading's error in degrees, and its findings."""
    estimate = fuse(*recording.samples, **parameters)
    gap_rad = rotation.heading_between(estimate.orientation, recording.truth)
    error = np.degrees(np.abs(np.angle(np.exp(1j * gap_rad))))
    return estimate, error, {finding.key for finding in estimate.findings}


def test_hard_iron_is_learnt_from_an_ordinary_drive():
    estimate, error, _ = run(with_iron(robot()))
    assert error[0] > 20
    assert error[T > 80].max() < 3
    assert estimate.mag_iron[:2] == pytest.approx(IRON_T[:2], abs=2e-6)


def test_iron_that_is_given_shows_north_at_once():
    assert run(with_iron(robot()), initial_iron=tuple(IRON_T))[1][T > 1].max() < 3


def test_iron_that_changes_is_learnt_again():
    estimate, error, _ = run(with_iron(robot(), 1.0 * (T > 90)))
    assert error[T > 5].max() < 5
    assert estimate.mag_iron[:2] == pytest.approx(IRON_T[:2], abs=3e-6)


def test_a_robot_that_has_not_turned_is_unsure_of_north_and_says_why():
    estimate, _, keys = run(with_iron(robot(rate=0)))
    assert np.degrees(np.sqrt(estimate.covariance[400, 2, 2])) > 15
    assert keys == {"mag_uncalibrated"}


def test_a_clean_field_draws_no_finding():
    assert run(robot())[2] == set()


def test_a_field_seen_only_while_parked_never_replaces_a_proven_one():
    in_lift = line(T, 56, 0, 60, 1, 152, 1, 156, 0)
    _, error, keys = run(bent(robot(line(T, 60, 1, 61, 0, 150, 0, 151, 1)), in_lift))
    assert error[T > 5].max() < 10
    assert "field_disturbed" in keys


def test_a_bent_field_at_the_start_is_not_defended():
    assert run(bent(robot(), line(T, 9, 1, 12, 0)))[1][T > 40].max() < 5


@pytest.mark.parametrize(
    ("group", "share_of_vqf"),
    [
        ("malls", 1.15),
        ("kok", 2.2),
        ("boston", 0.1),
        ("phones_raw", 0.15),
        ("wid_mru", 1.15),
        ("inertialnav", 1.0),
        ("phones", 1.0),
        ("phones near magnets", 1.0),
        ("wheeled, made-up iron", 0.1),
    ],
)
def test_real_recordings(shared, group, share_of_vqf):
    pytest.importorskip("vqf")
    pytest.importorskip("imufusion")
    from benchmarks import compass

    cases = compass.GROUPS[group]()
    ours, theirs = (compass.mean(map(each, cases)) for each in (compass.run, compass.run_vqf))
    assert ours.heading < share_of_vqf * theirs.heading
    assert ours.inside > 0.8
