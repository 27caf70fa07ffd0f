"""Rigid-constraint tuning of madgwick's gain, on a simulation of Caruso's (2021) 18 conditions.

Noise is from the paper's table II, and the gyro biases and their changes from table III. The IMUs
are 50 mm apart on a board that is turned by hand at the paper's three speeds, about one axis at a
time (2D) or freely (3D). The paper gives no scale errors or hand motion; those here are our own.
Other seeds: python -m benchmarks.tuning SEED ...
"""

import sys
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from marg_fusion import FILTERS, rotation
from marg_fusion.analysis import tuning
from marg_fusion.analysis.evaluation import rms_angle_deg, run_filter
from marg_fusion.analysis.tuning_errors import PairError
from marg_fusion.recordings import Recording
from marg_fusion.rotation import Array
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, simulate

RATE_HZ = 100.0
REST_S = 60.0
GAIN = next(parameter for parameter in FILTERS["madgwick"].parameters if parameter.name == "gain")
PAPERS_FILTER = {"filter": "madgwick", "rest_bias": False}
SPEEDS = {"slow": (120.0, 70.0), "medium": (260.0, 45.0), "fast": (380.0, 30.0)}  # RMS °/s, and s.
SCALE_ERROR = 0.003  # The deviation of each gyro axis's scale.


class Product(NamedTuple):
    """Deviations, as means over the axes of both units."""

    accel_mg: float
    gyro_deg_s: float
    mag_ut: float
    bias_deg_s: float
    bias_change_deg_s: float


PRODUCTS = {
    "Xsens": Product(0.83, 0.40, 0.05, 0.8, 0.02),
    "APDM": Product(0.35, 0.19, 0.23, 0.7, 0.09),
    "Shimmer": Product(1.13, 0.07, 0.82, 0.05, 0.02),
}


def board(speed: str, is_planar: bool, seed: int) -> motions.Motion:
    rms_deg_s, duration_s = SPEEDS[speed]
    waving = motions.hand_held(reach_m=0.03, seed=seed)

    def shape(phase: Array) -> tuple[Array, Array]:
        orientation, position = waving(phase)
        if is_planar:  # To 180° and back, about each axis in turn.
            swings = phase / 4.0
            axis = np.eye(3)[(swings // 5).astype(int) % 3]
            angle = np.pi * np.sin(np.pi * swings) ** 2
            orientation = rotation.from_rotation_vector(axis * angle[:, None])
        return orientation, position

    rate = simulate(shape, 60.0, sensor=PERFECT).gyro
    pace = np.radians(rms_deg_s) / np.sqrt(np.mean(np.sum(rate**2, axis=1)))
    return motions.between(lambda t: shape(pace * t), REST_S, REST_S + duration_s)


def simulated_pair(product: str, speed: str, is_planar: bool, seed: int) -> list[Recording]:
    flaws, duration_s = PRODUCTS[product], SPEEDS[speed][1]
    random, per_root_hz = np.random.default_rng(seed), RATE_HZ**-0.5
    pair = []
    for lever_m in ((0.10, 0.0, 0.0), (0.10, 0.05, 0.0)):  # From the hand.
        sensor = replace(
            PERFECT,
            accel_noise=flaws.accel_mg * rotation.STANDARD_GRAVITY / 1e3 * per_root_hz,
            gyro_noise=np.radians(flaws.gyro_deg_s) * per_root_hz,
            mag_noise=flaws.mag_ut * 1e-6 * per_root_hz,
            gyro_bias=np.radians(random.normal(0.0, flaws.bias_deg_s, 3)),
            gyro_scale=random.normal(1.0, SCALE_ERROR, 3),
        )
        motion = motions.mounted(board(speed, is_planar, seed), lever_m)
        one = simulate(motion, REST_S + duration_s, RATE_HZ, sensor, seed=random.integers(2**32))
        change = np.radians(random.normal(0.0, flaws.bias_change_deg_s, 3))
        share = np.clip((one.t - REST_S) / duration_s, 0.0, 1.0)
        pair.append(replace(one, gyro=one.gyro + np.outer(share, change)))
    return pair


def true_error_deg(pair: list[Recording], gain: float) -> float:
    """Equation 10: each orientation referred to its start; the mean of the two IMUs."""
    errors, start = [], round(REST_S * RATE_HZ)
    for one in pair:
        assert one.truth is not None
        arguments = PAPERS_FILTER | {"gain": gain, "gyro_offset": one.gyro[:start].mean(axis=0)}
        turned = [
            rotation.multiply(rotation.conjugate(q[start]), q[start:])
            for q in (run_filter(one, arguments).orientation, one.truth)
        ]
        errors.append(rms_angle_deg(*turned))
    return float(np.mean(errors))


def run_case(product: str, speed: str, is_planar: bool, seed: int) -> dict[str, float]:
    pair = simulated_pair(product, speed, is_planar, seed)
    error = PairError((pair[0], PAPERS_FILTER), (pair[1], PAPERS_FILTER))
    (curve,) = tuning.search(
        error, {GAIN: tuning.candidates(GAIN)}, {}, tie_break=error.departure_deg
    )
    true = {gain: true_error_deg(pair, gain) for gain in curve.values}
    return {
        "gain": curve.best,
        "tuned_deg": true[curve.best],
        "plain_deg": true[curve.values[int(np.argmin(curve.errors_deg))]],
        "best_deg": min(true.values()),
        "default_deg": true[GAIN.default],
        "shared_deg": error.shared_error_deg([curve]),
    }


def cases(seed: int = 0) -> list[tuple[str, str, bool, int]]:
    conditions = [(p, s, planar) for p in PRODUCTS for s in SPEEDS for planar in (True, False)]
    return [(*condition, 18 * seed + index) for index, condition in enumerate(conditions)]


def main() -> None:
    warnings.simplefilter("error")
    for seed in [int(word) for word in sys.argv[1:]] or [0]:
        print("product  speed   motion     gain   tuned   plain    best default  shared (degrees)")
        landed = {"tuned_deg": 0, "plain_deg": 0, "default_deg": 0}
        for product, speed, is_planar, case_seed in cases(seed):
            result = run_case(product, speed, is_planar, case_seed)
            for key in landed:
                landed[key] += result[key] <= result["best_deg"] + tuning.GOOD_ENOUGH_DEG
            errors = "".join(f"{value:8.2f}" for value in list(result.values())[1:])
            print(
                f"{product:9}{speed:8}{'2D' if is_planar else '3D':7}{result['gain']:8.3g}{errors}"
            )
        print(
            f"within 0.5° of the best: {landed['tuned_deg']} of 18 tuned (target 13), "
            f"{landed['plain_deg']} by the least disagreement alone, "
            f"{landed['default_deg']} of 18 with the default gain"
        )


if __name__ == "__main__":
    main()
