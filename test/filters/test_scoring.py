import numpy as np
import pytest

from marg_fusion import rotation
from marg_fusion.analysis.scoring import euler_score, mean_deviation_deg, score


def from_degrees(*rpy_deg):
    return rotation.from_rpy(np.radians(rpy_deg))


@pytest.mark.parametrize(("error", "expected"), [((0, 0, 10), (10, 10, 0)), ((0, 4, 0), (4, 0, 4))])
def test_heading_and_inclination_are_about_the_world_axes(error, expected):
    truth = from_degrees((170, 20, -60), (0, 90, 0))
    estimate = rotation.multiply(from_degrees(error), truth)
    assert score(estimate, truth) == pytest.approx(expected, abs=1e-9)
    assert score(-estimate, truth) == pytest.approx(expected, abs=1e-9)


def test_gaps_and_unscored_samples_are_left_out():
    estimate = from_degrees((3, 0, 0), (4, 0, 0), (50, 0, 0), (60, 0, 0))
    truth = from_degrees((0, 0, 0), (0, 0, 0), (np.nan, 0, 0), (0, 0, 0))
    scored = np.array([True, True, True, False])
    assert score(estimate, truth, scored).total_deg == pytest.approx(np.sqrt(12.5))
    assert mean_deviation_deg(-estimate, truth, scored) == pytest.approx(3.5)


def test_euler_errors_split_at_five_degrees_a_second_on_each_axis():
    truth = from_degrees((0, 0, 179), (0, 0, 179))
    estimate = from_degrees((1, 2, -178), (4, 2, 174))
    gyro = np.radians([(4.9, 0, -5.1), (-5.1, 0, 4.9)])
    static, dynamic = euler_score(estimate, 1.01 * truth, gyro)
    assert static == pytest.approx((1, 2, 5))
    assert dynamic == pytest.approx((4, np.nan, 3), nan_ok=True)
