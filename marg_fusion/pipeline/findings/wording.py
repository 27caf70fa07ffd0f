"""What is wrong with the input, in words that name the cause and the cure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from marg_fusion.pipeline.findings import tally

RECENT_S = 5.0


@dataclass(frozen=True)
class Finding:
    key: str
    message: str
    count: int  # Samples or events so far; for a suspicion, the checks that raised it.


_WORDS = {
    tally.STAMP_LEAP: (
        "stamp_leap",
        "The stamps leapt ahead; the leap was not integrated. Check the driver's clock and link.",
    ),
    tally.STAMP_REWIND: (
        "stamp_rewind",
        "The stamps went back in time, so timing restarted. Expected when a bag loops, a counter "
        "wraps or a board reboots; otherwise check the driver's clock, and that only one source "
        "publishes.",
    ),
    tally.STAMP_DISORDER: (
        "stamp_disorder",
        "Stamps repeat, bunch up or are out of order, so samples are spaced evenly instead. "
        "Stamp each sample in the driver, or set constant_dt.",
    ),
    tally.STAMP_STUCK: (
        "stamp_stuck",
        "The stamps do not advance (all zero?), so the last known rate, or else 100 Hz, is "
        "assumed. Stamp each sample in the driver, or set constant_dt.",
    ),
    tally.STAMP_JITTER: (
        "stamp_jitter",
        "The stamps are jittery. If the sensor samples evenly, set constant_dt.",
    ),
    tally.STAMP_SKIPS: (
        "stamp_skips",
        "The stamps step by whole multiples of one period: samples are skipped, or the clock is "
        "coarse. Log every sample, with the sensor's own time.",
    ),
    tally.GAP: (
        "gap",
        "Samples are missing; the gaps were bridged at the newest rate. Check the link, the queue "
        "depth and the CPU load.",
    ),
    tally.BAD_GYRO: (
        "bad_gyro",
        "Gyro readings were skipped: not finite, or over 150 rad/s. Check the driver, the wiring "
        "and gyro_scale.",
    ),
    tally.BAD_ACCEL: (
        "bad_accel",
        "Accelerometer readings were skipped: not finite, all zero, over 600 m/s², or weightless "
        "for seconds. Check the driver and accel_scale.",
    ),
    tally.BAD_MAG: (
        "bad_mag",
        "Magnetometer readings were skipped: not finite, zero, or a spike. Check the driver.",
    ),
    tally.MAG_SILENT: (
        "mag_silent",
        "No magnetometer readings, so heading follows the gyro alone and will drift. Check the "
        "magnetometer's topic, or set use_mag to false.",
    ),
    tally.GYRO_CLIPPED: (
        "gyro_clipped",
        "The gyro reached the end of its range, so rotation was lost. Set a wider range on the "
        "sensor.",
    ),
    tally.FIELD_DISTURBED: (
        "field_disturbed",
        "The magnetic field is disturbed here, so heading coasts on the gyro. If this lasts, move "
        "the sensor away from magnets, motors and steel.",
    ),
    tally.MAG_UNCALIBRATED: (
        "mag_uncalibrated",
        "The magnetometer is not calibrated yet, so north is unsure: turn the robot through half a "
        "circle. With bias_file, the node keeps what it learns.",
    ),
    tally.GYRO_IN_DEGREES: (
        "gyro_in_degrees",
        "The gyro seems to be in degrees per second, not rad/s: set gyro_scale to 0.0174533. A "
        "wrong range or stamps in the wrong unit look alike; `marg-fusion doctor` tells which.",
    ),
    tally.ACCEL_IN_G: (
        "accel_in_g",
        "The accelerometer seems to be in g, not m/s². Set accel_scale to 9.80665.",
    ),
    tally.ACCEL_IN_MILLI_G: (
        "accel_in_milli_g",
        "The accelerometer seems to be in milli-g or cm/s², not m/s². Set accel_scale to "
        "0.00980665 or 0.01.",
    ),
    tally.GRAVITY_REMOVED: (
        "gravity_removed",
        "The accelerometer reads near zero: gravity seems to have been removed, and tilt cannot be "
        "found without it. Have the driver publish the raw acceleration.",
    ),
    tally.MAG_AXES: (
        "mag_axes",
        "The magnetometer's axes disagree with the gyro's, so heading is wrong. Set mag_axes; "
        "`marg-fusion doctor` finds the value.",
    ),
    tally.STAMP_UNIT: (
        "stamp_unit",
        "The stamps are seconds apart, or microseconds: their unit seems wrong, and rotation is "
        "lost or invented. Convert them to seconds, or set constant_dt.",
    ),
    tally.GYRO_FROZEN: (
        "gyro_frozen",
        "The gyro, or one axis of it, is stuck at one value, so rotation is being missed. Check "
        "the bus and wiring, and restart the sensor.",
    ),
    tally.ACCEL_FROZEN: (
        "accel_frozen",
        "The accelerometer, or one axis of it, is stuck at one value, so tilt is not corrected. "
        "Check the bus and wiring, and restart the sensor.",
    ),
    tally.MAG_FROZEN: (
        "mag_frozen",
        "The magnetometer, or one axis of it, is stuck at one value while the sensor turns, so "
        "heading follows the gyro alone. Check its driver and wiring.",
    ),
    tally.GYRO_SPIKE: (
        "gyro_spike",
        "Single wild gyro readings were dropped. Check the wiring and the bus speed, and that the "
        "driver reads all bytes of a sample at once.",
    ),
    tally.ACCEL_SPIKE: (
        "accel_spike",
        "Single wild accelerometer readings were dropped. Unless the sensor was tapped, check the "
        "wiring and the bus speed, and that the driver reads all bytes of a sample at once.",
    ),
    tally.GYRO_SCALE: (
        "gyro_scale",
        "The gyro reads far more or less than the sensor turns: a wrong range, or stamps in the "
        "wrong unit. Set gyro_scale; `marg-fusion doctor` measures the factor.",
    ),
    tally.GYRO_AXES: (
        "gyro_axes",
        "The gyro turns against the other sensors: an axis is negated or swapped, so the "
        "orientation is wrong. Set gyro_axes; `marg-fusion doctor` finds the value.",
    ),
    tally.GYRO_GAIN: (
        "gyro_gain",
        "The gyro reads {gyro_error}, which the filter has had to learn. To be right from the "
        "start, set gyro_scale to {gyro_scale}, or mend the driver's range or stamps.",
    ),
    tally.MOUNTING: (
        "mounting",
        "The IMU is not mounted as declared: the vehicle does not travel along x with z up. If it "
        "has mostly gone forward, set mounting_rpy (--mounting-rpy {mounting_rpy}), or TF.",
    ),
    tally.BIAS_UNMEASURED: (
        "bias_unmeasured",
        "Heading runs on a gyro bias that has not been measured, and may drift by degrees a "
        "second. The next quiet stop of three seconds will measure it; or give the bias "
        "(initial_gyro_bias, bias_file).",
    ),
    tally.SPEED_REJECTED: (
        "speed_rejected",
        "The wheels' speed disagrees with the IMU, and is left out. Expected while they slip; "
        "otherwise check that it is in m/s, and which way the IMU faces (wheels_rpy, or TF).",
    ),
    tally.TURN_RATE_REJECTED: (
        "turn_rate_rejected",
        "The wheels' turn rate disagrees with the gyro, and is left out. "
        "Expected while they slip; otherwise check its sign, its unit and the track width.",
    ),
    tally.TURN_RATE_COPIED: (
        "turn_rate_copied",
        "The odometry's turn rate is a copy of the gyro's, so it cannot show the bias and is left "
        "out. Have the base reckon it from the wheels.",
    ),
    tally.VELOCITY_REJECTED: (
        "velocity_rejected",
        "The GNSS velocity disagrees with the IMU, and is left out. Check the receiver's fix, and "
        "that it gives m/s east, north and up.",
    ),
    tally.HEADING_REJECTED: (
        "heading_rejected",
        "The given heading disagrees with the gyro, and is left out. Check the receiver's fix, and "
        "that it gives a yaw in radians from east toward north, or else set heading_is_bearing.",
    ),
    tally.AIDS_IGNORED: (
        "aids_ignored",
        "Wheels, GNSS and heading are ignored: only the filter kalman takes them.",
    ),
    tally.DIVERGED: (
        "diverged",
        "The filter diverged and was restarted. Check its parameters and the sensors' units.",
    ),
}


# A fault that fools other checks speaks alone, as their advice would be wrong.
_OF_TURNS = (tally.GYRO_IN_DEGREES, tally.GYRO_SCALE, tally.MAG_AXES, tally.MAG_FROZEN)
_OF_MOTION = (tally.GYRO_GAIN, tally.MOUNTING)
_OF_RATES = (tally.MAG_AXES, tally.MAG_FROZEN, tally.GYRO_CLIPPED, tally.GYRO_SPIKE, *_OF_MOTION)
_OF_FIELD = (tally.FIELD_DISTURBED, tally.MAG_UNCALIBRATED)
_OF_SOURCES = (
    *_OF_FIELD,
    *(tally.SPEED_REJECTED, tally.TURN_RATE_REJECTED),
    *(tally.VELOCITY_REJECTED, tally.HEADING_REJECTED),
)
_FOOLS = {
    tally.MAG_AXES: _OF_FIELD,
    tally.STAMP_UNIT: (*_OF_TURNS, *_OF_MOTION, tally.BAD_ACCEL, tally.MAG_SILENT, tally.DIVERGED),
    tally.GYRO_FROZEN: (tally.GYRO_IN_DEGREES, tally.GYRO_SCALE, tally.GYRO_AXES, *_OF_MOTION),
    tally.GYRO_IN_DEGREES: _OF_RATES,
    tally.GYRO_SCALE: (*_OF_RATES, *_OF_SOURCES),
    tally.GYRO_AXES: (*_OF_SOURCES, tally.MAG_AXES, tally.MAG_FROZEN, *_OF_MOTION),
    tally.GYRO_CLIPPED: (tally.GYRO_GAIN,),
    tally.MOUNTING: (tally.SPEED_REJECTED, tally.TURN_RATE_REJECTED),
}


def describe(
    counts: Sequence[tuple[int, float]], within_s: float, advice: Callable[[], dict[str, str]]
) -> list[Finding]:
    """The findings for the faults last noted `within_s` seconds ago or less."""
    fooled = {
        fault
        for cause, others in _FOOLS.items()
        for fault in others
        if counts[cause][0] and counts[cause][1] < counts[fault][1] + RECENT_S
    }
    figures = advice() if any(counts[fault][0] for fault in _OF_MOTION) else {}
    return [
        Finding(_WORDS[fault][0], _WORDS[fault][1].format_map(figures), count)
        for fault, (count, age_s) in enumerate(counts)
        if count and age_s <= within_s and fault not in fooled
    ]
