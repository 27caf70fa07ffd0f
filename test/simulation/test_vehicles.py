"""The simulated vehicles obey physics, and do what their routes say."""

import numpy as np
import pytest

from marg_fusion import rotation
from marg_fusion.simulation.driving import G, clock, inertial_readings
from marg_fusion.simulation.vehicles import VEHICLES, journey

T = clock(200, 50)


def on_board(trip, world):
    return rotation.rotate(rotation.conjugate(trip.orientation), world)


@pytest.mark.parametrize("name", VEHICLES)
def test_the_readings_integrate_to_the_motion(name):
    vehicle = VEHICLES[name]
    trip = journey(T, vehicle, event=(vehicle.events or [""])[-1])
    gyro, accel = inertial_readings(T, trip.orientation, trip.velocity)
    stepped = rotation.multiply(trip.orientation[:-1], rotation.from_rotation_vector(gyro[1:] / 50))
    assert rotation.angle_between(stepped, trip.orientation[1:]).max() < 1e-9
    acceleration = rotation.rotate(trip.orientation, accel) - (0, 0, G)
    gained = np.cumsum(acceleration[1:] + acceleration[:-1], axis=0) / 100
    assert np.abs(gained - (trip.velocity - trip.velocity[0])[1:]).max() < 0.05
    assert 0.1 < np.linalg.norm(acceleration, axis=1).max() < 1.5 * G


def test_wheels_roll_along_a_ramp():
    trip = journey(T, VEHICLES["differential"], event="ramp")
    assert np.abs(trip.velocity[:, 2]).max() > 0.01
    straight = (trip.route.turn_rate == 0) & (np.gradient(trip.route.slope) == 0)
    slip = on_board(trip, trip.velocity) - np.outer(trip.route.speed, (1, 0, 0))
    assert np.abs(slip[straight]).max() < 0.02


@pytest.mark.parametrize("event", ["turntable", "carried"])
def test_a_robot_is_turned_while_its_wheels_stand(event):
    trip = journey(T, VEHICLES["differential"], event=event)
    stands = (trip.route.speed == 0) & (trip.route.turn_rate == 0)
    gyro, _ = inertial_readings(T, trip.orientation, trip.velocity)
    assert np.abs(gyro[stands, 2]).sum() / 50 > 0.4


def test_an_aeroplane_banks_so_that_it_feels_no_sideways_force():
    trip = journey(T, VEHICLES["fixed_wing"], "under_way")
    _, accel = inertial_readings(T, trip.orientation, trip.velocity)
    assert accel[:, 1].std() < 0.3 * on_board(trip, (0, 0, G))[:, 1].std()


def test_a_multirotor_feels_only_thrust_and_drag():
    trip = journey(T, VEHICLES["multirotor"], "under_way")
    _, accel = inertial_readings(T, trip.orientation, trip.velocity)
    assert np.corrcoef(accel[:, 0], on_board(trip, trip.velocity)[:, 0])[0, 1] < -0.9
