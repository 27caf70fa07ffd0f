"""Puts each fault into every real recording, and counts detections and false alarms."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.io import loadmat

from benchmarks import peers
from marg_fusion import create_filter
from marg_fusion.analysis.sensor.doctor import diagnose
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.recordings import Recording, read_recording

# What is truly wrong with the recordings as they are.
FLAWED = {
    "TStick_Test05_Trial1": {"gyro_clipped"},
    "TStick_Test06_Trial1": {"gyro_clipped"},
    "TStick_Test10_Trial1": {"gyro_clipped"},
    "phones-nexus5_nodist_runninghand": {"accel_clipped"},
}
# These blame units, axes or readings. Gaps, jitter, bias and iron are facts of the recordings.
BLAMES = ("bad_", "stamp_unit", "rate", "time_or", "gravity_removed", "diverged")
BLAMED = ("_frozen", "_spike", "_clipped", "_unit", "_axes", "_scale", "_degrees", "_g")
WINDOW_S = 20.0

Fault = Callable[[Recording], Recording | None]


def recordings() -> dict[str, Recording]:
    folder = peers.data_folder()
    found = peers.broad_trials()
    for path in sorted([*folder.glob("repoimu/*.csv"), *folder.glob("gait/*.csv")]):
        found[path.stem] = read_recording(path)
    for path in sorted(folder.glob("field/*/*.npz")):
        arrays = {key: values.astype(float) for key, values in np.load(path).items()}
        mag = None if "comma" in path.stem else arrays.get("mag")  # That one is broken.
        if mag is not None:  # From the source's own unit to tesla.
            mag = mag * 50e-6 / np.nanmedian(np.linalg.norm(mag, axis=1))
        found[path.stem] = Recording(arrays["t"], arrays["gyro"], arrays["accel"], mag)
    suit = loadmat(folder / "body/full_body.mat", simplify_cells=True)
    for name, sensor in suit.items():
        if isinstance(sensor, dict):
            found[name] = Recording(suit["t"], sensor["gyr"], sensor["acc"])
    return {name: Recording(*recording.samples) for name, recording in found.items()}


def stuck(*sensors: str, axes: int | slice = slice(None), value: float | None = None) -> Fault:
    def fault(recording: Recording) -> Recording | None:
        if "mag" in sensors and recording.mag is None:
            return None
        changes = {sensor: getattr(recording, sensor).copy() for sensor in sensors}
        for values in changes.values():
            middle = len(values) // 2
            rows = middle + np.flatnonzero(np.isfinite(values[middle:, 0]))
            values[rows, axes] = values[rows[0], axes] if value is None else value
        return replace(recording, **changes)

    return fault


def spiked(sensor: str, size: float) -> Fault:
    def fault(recording: Recording) -> Recording:
        values = getattr(recording, sensor).copy()
        values[len(values) // 2, 2] -= size
        return replace(recording, **{sensor: values})

    return fault


def scaled(column: str, factor: float) -> Callable[[Recording], Recording]:
    return lambda recording: replace(recording, **{column: getattr(recording, column) * factor})


def in_degrees_without_field(recording: Recording) -> Recording:
    return replace(recording, gyro=np.degrees(recording.gyro), mag=None)


def with_field(change: Callable[[np.ndarray], np.ndarray]) -> Fault:
    return lambda found: None if found.mag is None else replace(found, mag=change(found.mag))


def with_iron(mag: np.ndarray) -> np.ndarray:
    return mag + np.nanmedian(np.linalg.norm(mag, axis=1)) * np.array([0.8, -1.2, 0.5])


# Each with the findings that name it. Those with none must raise no blame.
FAULTS: dict[str, tuple[Fault, set[str]]] = {
    "All readings freeze": (stuck("gyro", "accel"), {"gyro_frozen", "accel_frozen"}),
    "One gyro axis sticks": (stuck("gyro", axes=2), {"gyro_frozen"}),
    "Two gyro axes stick": (stuck("gyro", axes=slice(2)), {"gyro_frozen"}),
    "One gyro axis dies at zero": (stuck("gyro", axes=2, value=0.0), {"gyro_frozen"}),
    "The gyro dies at zero": (stuck("gyro", value=0.0), {"gyro_frozen"}),
    "One accelerometer axis sticks": (stuck("accel", axes=0), {"accel_frozen"}),
    "The field freezes": (stuck("mag"), {"mag_frozen"}),
    "One field axis sticks": (stuck("mag", axes=0), {"mag_frozen"}),
    "A gyro spike of 2000°/s": (spiked("gyro", 34.9), {"gyro_spike"}),
    "A gyro spike of 250°/s": (spiked("gyro", 4.4), {"gyro_spike"}),
    "An accelerometer spike of 8 g": (spiked("accel", 78.5), {"accel_spike"}),
    "Gyro in °/s, no field": (in_degrees_without_field, {"gyro_in_degrees"}),
    "Accelerometer in g": (scaled("accel", 1 / 9.80665), {"accel_in_g"}),
    "Stamps 1000 times fast": (scaled("t", 1e3), {"stamp_unit"}),
    "Stamps 1000 times slow": (scaled("t", 1e-3), {"stamp_unit"}),
    "Field axes y,x,-z": (with_field(lambda mag: mag[:, [1, 0, 2]] * (1, 1, -1)), {"mag_axes"}),
    "Hard iron of 1.5 fields": (with_field(with_iron), set()),
}
# Each with the factor that the gyro then needs.
DOCTORED: dict[str, tuple[Callable[[Recording], Recording], float]] = {
    "The gyro reads an eighth": (scaled("gyro", 1 / 8), 8.0),
    "The gyro reads double": (scaled("gyro", 2.0), 0.5),
    "Gyro in °/s, no field": (in_degrees_without_field, np.pi / 180),
    "Stamps 10 times fast": (scaled("t", 10.0), 1.0),
    "Stamps 1000 times fast": (scaled("t", 1e3), 1.0),
}


def blames(keys: set[str]) -> set[str]:
    return {key for key in keys if key.startswith(BLAMES) or key.endswith(BLAMED)}


def said_by_fuse(recording: Recording) -> set[str]:
    estimate = create_filter(use_mag=recording.mag is not None).run(*recording.samples)
    return blames({finding.key for finding in estimate.findings})


def said_by_doctor(recording: Recording) -> set[str]:
    return blames({check.key for check in diagnose(Readings(recording, {})).problems})


def windows(recording: Recording) -> list[Recording]:
    """As if the sensor had been switched on at other times."""
    t = recording.t
    spans = [np.searchsorted(t, (s, s + WINDOW_S)) for s in np.arange(t[0], t[-1] - 5.0, 10.0)]
    return [
        Recording(*(None if values is None else values[a:b] for values in recording.samples))
        for a, b in spans
    ]


def keeps_yaw_across_a_wrap(recording: Recording) -> bool:
    t = recording.t - recording.t[0]
    plain, wrapped = (
        create_filter("madgwick", use_mag=False).run(stamps, *recording.samples[1:3]).orientation
        for stamps in (t, t % (0.6 * t[-1]))
    )
    return bool(abs(plain[-1] @ wrapped[-1]) > np.cos(np.radians(2.0) / 2))


def print_cures(sound: dict[str, Recording]) -> None:
    """Whether the parameter that `doctor` writes is the right one."""
    print(
        f"{'Fault, for doctor':32}{'Put into':>9}{'Cured':>7}{'Only named':>12}{'Wrong cure':>12}"
    )
    for label, (fault, gyro_factor) in DOCTORED.items():
        outcomes: Counter[str] = Counter()
        for name, recording in sound.items():
            found = diagnose(Readings(fault(recording), {}))
            keys = blames({check.key for check in found.problems}) - FLAWED.get(name, set())
            scale = found.changes.get("gyro_scale", [1.0])[0]
            period_s = Readings(recording, {}).time.period_s
            # Each written factor, over the right one.
            ratios = [scale / gyro_factor] if scale != 1.0 else []
            if "rate" in keys and "constant_dt" in found.changes:
                ratios.append(found.changes["constant_dt"] / period_s)
            if ratios:
                outcomes["cured" if np.allclose(ratios, 1.0, atol=0.1) else "wrong"] += 1
            elif keys:
                outcomes["named"] += 1
        cured, named, wrong = (outcomes[key] for key in ("cured", "named", "wrong"))
        print(f"{label:32}{len(sound):9}{cured:7}{named:12}{wrong:12}", flush=True)


def main() -> None:
    sound = recordings()
    print(f"False alarms on {len(sound)} real recordings")
    for label, judge, cut in (
        ("fuse", said_by_fuse, lambda recording: [recording]),
        (f"fuse, in pieces of {WINDOW_S:g} s", said_by_fuse, windows),
        ("doctor", said_by_doctor, lambda recording: [recording]),
    ):
        said = [
            (name, judge(piece) - FLAWED.get(name, set()))
            for name, recording in sound.items()
            for piece in cut(recording)
        ]
        alarms = [(name, sorted(keys)) for name, keys in said if keys]
        print(f"  {label}: {len(alarms)} of {len(said)}", *alarms, flush=True)

    print(f"{'Fault':32}{'Put into':>9}{'Named':>7}{'Other blame':>13}")
    for label, (fault, keys) in FAULTS.items():
        said = [
            said_by_fuse(spoilt) - FLAWED.get(name, set())
            for name, recording in sound.items()
            if (spoilt := fault(recording)) is not None
        ]
        named = sum(keys <= found for found in said) if keys else "-"
        print(f"{label:32}{len(said):9}{named:>7}{sum(bool(found - keys) for found in said):13}")
    kept = sum(map(keeps_yaw_across_a_wrap, sound.values()))
    print(f"Orientation within 2° after a wrapped counter: {kept} of {len(sound)}")
    print_cures(dict(list(sound.items())[::3]))  # All of them would take five minutes.


if __name__ == "__main__":
    main()
