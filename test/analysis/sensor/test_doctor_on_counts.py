"""Raw counts without their sign."""

from dataclasses import replace

import numpy as np
import pytest
from sensor_cases import recorded, resting_on

from marg_fusion.analysis.sensor.doctor import diagnose
from marg_fusion.analysis.sensor.readings import Readings

MOVING = replace(recorded(duration_s=16.0, rate_hz=50.0), mag=None)
GYRO, ACCEL = np.rint(MOVING.gyro * 3752), np.rint(MOVING.accel / 0.0024)


def found_in(recording=MOVING, **sensors):
    return diagnose(Readings(replace(recording, **sensors), {}))


@pytest.mark.parametrize("gyro", [GYRO + 32768, MOVING.gyro], ids=["both", "accel"])
def test_the_middle_of_the_range_is_taken_off_before_the_scale_is_measured(gyro):
    found = found_in(gyro=gyro, accel=ACCEL + 32768)
    assert found.changes["accel_offset"] == [32768] * 3
    assert found.changes["accel_scale"] == pytest.approx([0.0024] * 3, rel=0.01)
    assert np.abs(found.readings.gyro - MOVING.gyro).max() < 0.2


@pytest.mark.parametrize(
    "accel", [ACCEL % 2**16, np.rint(ACCEL / 60) + 338], ids=["cast", "analogue"]
)
def test_what_no_known_offset_mends_gets_no_parameter(accel):
    found = found_in(accel=accel)
    assert [check.key for check in found.problems] == ["unsigned_counts"]
    assert not found.changes


def test_signed_counts_that_happen_to_be_positive_are_only_scaled():
    still = recorded(resting_on([(30, -25)]), 6.0)
    found = found_in(still, accel=np.rint(still.accel * 1670.7))
    assert found.changes.keys() == {"accel_scale"}
