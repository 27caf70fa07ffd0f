"""A simulated motion, with a perfect IMU and with sound wheels and GNSS."""

from dataclasses import replace

import numpy as np

from benchmarks.campaign.motion import Motion
from benchmarks.campaign.recipe import Recipe
from marg_fusion.simulation import driving, vehicles


def motion(recipe: Recipe) -> Motion:
    random, vehicle = recipe.random("motion"), vehicles.VEHICLES[recipe.motion]
    t = driving.clock(recipe.seconds, recipe.rate_hz)
    stops = recipe.stops == "some"
    trip = vehicles.journey(t, vehicle, recipe.start, stops, recipe.event, recipe.seed)
    moved = Motion(
        t,
        *driving.inertial_readings(t, trip.orientation, trip.velocity),
        trip.orientation,
        trip.activity,
        in_lift=trip.route.in_lift,
        is_exact=recipe.imu == "perfect",
    )
    flawed = not moved.is_exact
    late = driving.delayed(t, trip.velocity, flawed * random.uniform(0, 0.3))
    velocity = moved.sampled(late, random.choice([1, 5, 10]), random.uniform(0.02, 0.1), random)

    speed, turn_rate = trip.route.speed, trip.route.turn_rate
    noise = 0.01 * ((speed != 0) | (turn_rate != 0))  # Wheels that stand read exactly zero.
    scales = 1 + flawed * random.uniform(-0.02, 0.02, 2)
    curve = flawed * random.uniform(-1e-3, 1e-3) * speed / max(1.0, np.abs(speed).max())
    rate_hz = random.choice([10, 25, 50])
    moved = replace(
        moved,
        speed=moved.sampled(scales[0] * speed, rate_hz, noise, random),
        turn_rate=moved.sampled(scales[1] * turn_rate + curve, rate_hz, noise, random),
        velocity=velocity,
    )
    if vehicle.habits.goes_sideways:
        left = trip.route.sideways
        readings = moved.sampled(scales[0] * left, rate_hz, 0.01 * (left != 0), random)
        return replace(moved, sideways_speed=readings)
    return moved
