"""How well doctor, calibrate and allan recover faults put into real and simulated recordings."""

from dataclasses import replace

import numpy as np

from benchmarks import peers
from marg_fusion import fuse, rotation
from marg_fusion.analysis.scoring import score
from marg_fusion.analysis.sensor.calibration_fits import calibrate
from marg_fusion.analysis.sensor.checks import magnetometer
from marg_fusion.analysis.sensor.checks.inertial import ACCEL_UNITS, GYRO_UNITS
from marg_fusion.analysis.sensor.doctor import diagnose
from marg_fusion.analysis.sensor.noise import measure_noise, noise_parameters
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.analysis.sensor.turning import AXIS_ORDERS, liveliest_pieces
from marg_fusion.pipeline.configuration.parameter_file import filter_arguments
from marg_fusion.pipeline.configuration.settings import axis_map
from marg_fusion.recordings import Recording
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, simulate

SEEDS = range(10)
UNITS = {"gyro": GYRO_UNITS, "accel": ACCEL_UNITS, "mag": magnetometer.MAG_UNITS}


def orders_named(trial: Recording) -> int:
    pieces, named = liveliest_pieces(Readings(trial, {})), 0
    for order in AXIS_ORDERS[1:]:
        readings = Readings(replace(trial, mag=trial.mag @ order.T), {})
        agreement = magnetometer.compare_with_gyro(readings, pieces)
        changes = magnetometer.check_axes(readings, agreement, north=True).changes
        named += np.array_equal(axis_map(changes.get("mag_axes", "xyz")) @ order, np.eye(3))
    return named


def units_named(trial: Recording) -> int:
    named = 0
    for sensor, units in UNITS.items():
        for unit, factor in units.items():
            wrong = replace(trial, **{sensor: getattr(trial, sensor) / factor})
            problems = diagnose(Readings(wrong, {})).problems
            named += [(c.key, c.figures.get("unit")) for c in problems] == [
                (f"{sensor}_unit", unit)
            ]
    return named


def heading_error_deg(seed: int, planar: bool) -> float:
    """The worst, on a noiseless run in other attitudes, under random hard and soft iron."""
    random = np.random.default_rng(seed)
    stretch = random.uniform(-0.08, 0.08, (3, 3))
    sensor = Sensor(
        hard_iron=random.uniform(-8e-5, 8e-5, 3), soft_iron=np.eye(3) + stretch + stretch.T
    )
    motion = motions.circle(1.0, 0.3) if planar else motions.hand_held(1.2, seed=seed)
    readings = Readings(simulate(motions.between(motion, 5.0), 60.0, sensor=sensor, seed=seed), {})
    changes = calibrate(readings, ["gyro", "mag"], planar).changes
    other = motion if planar else motions.hand_held(2.0, seed=100)
    twin = simulate(other, 60.0, sensor=replace(sensor, mag_noise=0.0))
    east, north, _ = rotation.rotate(twin.truth, Readings(twin, changes).field[1]).T
    return float(np.degrees(np.abs(np.arctan2(east, north)).max()))


def delay_error_s(seed: int) -> float:
    sensor = Sensor(mag_delay_s=0.017 * seed)
    recording = simulate(motions.hand_held(seed=seed), 30.0, sensor=sensor, seed=seed)
    found = {check.key: check for check in diagnose(Readings(recording, {})).checks}
    return abs(found["mag_delay"].figures["delay_s"] - sensor.mag_delay_s)


def noise_errors(seed: int) -> tuple[float, float]:
    sensor = Sensor(gyro_bias_walk=1e-5)
    noise = measure_noise(Readings(simulate(motions.still(), 3600.0, 50.0, sensor, seed=seed), {}))
    white, walk = (noise.pooled("gyro", term) or np.nan for term in ("white_noise", "random_walk"))
    return abs(white / sensor.gyro_noise - 1), abs(walk / sensor.gyro_bias_walk - 1)


def mean_error_deg(trials: list[Recording], parameters: dict) -> float:
    arguments = filter_arguments(parameters)
    scores = [score(fuse(*t.samples, **arguments).orientation, t.truth, t.moving) for t in trials]
    return float(np.mean([found.total_deg for found in scores]))


def main() -> None:
    print(f"Simulated, the worst of {len(SEEDS)} runs")
    for name, planar in (("full", False), ("planar", True)):
        worst_deg = max(heading_error_deg(seed, planar) for seed in SEEDS)
        print(f"  heading after a {name} calibration: {worst_deg:.2f}°")
    print(f"  magnetometer delay at 100 Hz: {1e3 * max(map(delay_error_s, SEEDS)):.2f} ms")
    white, walk = np.max([noise_errors(seed) for seed in SEEDS], axis=0)
    print(f"  from an hour of rest: white noise {white:.1%}, random walk {walk:.0%}", flush=True)

    broad = peers.broad_trials()
    calm = [trial for name, trial in broad.items() if "undisturbed" in name]
    print(f"{len(calm)} undisturbed trials of BROAD (Laidig et al. 2021)")
    print(f"  false alarms: {sum(len(diagnose(Readings(t, {})).problems) for t in calm)}")
    print(f"  axis orders named: {sum(map(orders_named, calm))} of {47 * len(calm)}", flush=True)
    injected = len(calm) * sum(map(len, UNITS.values()))
    print(f"  units named: {sum(map(units_named, calm))} of {injected}")

    print(f"Mean total error on all {len(broad)}, with default and with measured noise")
    trials = list(broad.values())
    rest = Recording(*(values[:8000] for values in trials[0].samples))
    measured = noise_parameters(measure_noise(Readings(rest, {})))
    for name in dict.fromkeys(parameter.partition(".")[0] for parameter in measured):
        before, after = (mean_error_deg(trials, {"filter": name, **p}) for p in ({}, measured))
        print(f"  {name}: {before:.2f}° and {after:.2f}°", flush=True)


if __name__ == "__main__":
    main()
