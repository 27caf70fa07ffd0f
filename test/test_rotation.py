"""The quaternion arithmetic, against SciPy's and transforms3d's."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marg_fusion import rotation

TURNS = Rotation.random(200, 1)
QUATERNIONS = np.roll(TURNS.as_quat(), 1, axis=1)


def test_both_products_compose_rotations():
    expected = np.roll((TURNS[:100] * TURNS[100:]).as_quat(), 1, axis=1)
    left, right = np.split(QUATERNIONS, 2)
    for multiply in (rotation.multiply, rotation.product):
        assert rotation.angle_between(multiply(left, right), expected).max() < 1e-14
    assert rotation.angle_between(rotation.relative(left, expected), right).max() < 1e-14


def test_matrices_and_angles():
    matrices = [rotation.single_to_matrix(q) for q in QUATERNIONS]
    np.testing.assert_allclose(matrices, TURNS.as_matrix(), atol=1e-14)
    singly = [rotation.single_to_rpy(-3 * q) for q in QUATERNIONS]
    for angles in (singly, rotation.to_rpy(QUATERNIONS)):
        np.testing.assert_allclose(angles, TURNS.as_euler("xyz"), atol=1e-12)


def test_transforms3d_agrees():
    try:
        from transforms3d import euler, quaternions
    except (ImportError, AttributeError) as error:
        pytest.skip(f"transforms3d will not import: {error}")
    vector = np.array([0.3, -2.0, 5.0])
    for first, second in QUATERNIONS.reshape(-1, 2, 4):
        rpy, (axis, angle) = euler.quat2euler(first, "sxyz"), quaternions.quat2axangle(first)
        for ours, theirs in [
            (rotation.multiply(first, second), quaternions.qmult(first, second)),
            (rotation.conjugate(first), quaternions.qinverse(first)),
            (rotation.rotate(first, vector), quaternions.rotate_vector(vector, first)),
            (rotation.single_to_matrix(first), quaternions.quat2mat(first)),
            (rotation.to_rpy(first), rpy),
            (rotation.single_to_rpy(first), rpy),
            (rotation.from_rpy(rpy), euler.euler2quat(*rpy, "sxyz")),
            (rotation.from_rotation_vector(axis * angle), first),
            (rotation.to_rotation_vector(first), axis * (angle - 2 * np.pi * (angle > np.pi))),
        ]:
            np.testing.assert_allclose(ours, theirs, atol=1e-11)


@pytest.mark.parametrize("short_rad", [0.0, 1e-15, 1e-13, 1e-11, 1e-8, 1e-4])
def test_the_angles_of_an_upright_mounting_give_it_back(short_rad):
    for roll, sign, yaw in itertools.product((0.0, 0.7, np.pi), (1, -1), (0.0, -2.0, np.pi / 2)):
        mounting = rotation.from_rpy((roll, sign * (np.pi / 2 - short_rad), yaw))
        angles = rotation.single_to_rpy(mounting)
        assert rotation.angle_between(rotation.from_rpy(angles), mounting) < 1e-11
        assert short_rad or angles[2] == 0.0
