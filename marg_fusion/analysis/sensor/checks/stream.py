"""Rates, gaps, stamps, bad samples and clipping."""

from collections.abc import Iterator

import numpy as np

from marg_fusion.analysis.sensor.checks.inertial import (
    DEGREE,
    FASTEST_PLAUSIBLE,
    USUAL_RATES_HZ,
    observe,
)
from marg_fusion.analysis.sensor.checks.verdict import Check, Status
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.analysis.sensor.sample_times import runs
from marg_fusion.analysis.sensor.screening import FROZEN, Screening
from marg_fusion.analysis.tallies import with_count
from marg_fusion.pipeline.findings.wording import Finding
from marg_fusion.pipeline.screening.field import MAG_HOLD_S
from marg_fusion.pipeline.stamps import clock
from marg_fusion.rotation import STANDARD_GRAVITY

SLOWEST_MAG_HZ = 2.0
HARMLESS_SHARE = 0.01  # Of the samples, lost or skipped.
NARROWEST_ACCEL_RANGE = 1.9 * STANDARD_GRAVITY
FEWEST_CLIPPED = 8  # A peak can repeat a few times by chance.
HARMLESS_AGE_S = 0.2
# Each with the factor that takes the stamps to seconds.
STAMP_UNITS = {
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
    "nanoseconds": 1e-9,
    "thousands of seconds": 1e3,
    "millions of seconds": 1e6,
}


def check_rate(readings: Readings) -> Check:
    time = readings.time
    rate_hz = 1 / time.period_s
    if time.is_stuck:
        return _stuck(readings)
    figures = {"rate_hz": rate_hz, "duration_s": float(time.t[-1]), "samples": len(time.t)}
    slowest_hz, fastest_hz = USUAL_RATES_HZ
    if slowest_hz <= rate_hz < 1 / clock.SHORTEST_LIKELY_PERIOD_S:
        return Check("rate", "ok", f"{rate_hz:.1f} Hz for {time.t[-1]:.1f} s", figures)
    apart = f"The stamps are {time.period_s:.4g} s apart"
    for unit, factor in STAMP_UNITS.items():
        period_s = float(f"{time.period_s * factor:.5g}")
        if not 2.1 < rate_hz < slowest_hz and slowest_hz / 2 <= 1 / period_s < 2 * fastest_hz:
            message = (
                f"{apart}, so they seem to be in {unit}, at {1 / period_s:.1f} Hz. Convert them to "
                "seconds, or set constant_dt."
            )
            changes = {"constant_dt": period_s}
            is_possible = time.period_s < clock.LONGEST_LIKELY_PERIOD_S and rate_hz < slowest_hz
            if is_possible and not _turns_together(readings.changed(changes)):
                break
            return Check("rate", "problem", message, figures, changes)
    if rate_hz > slowest_hz:
        message = f"{apart}, too little for an IMU. Convert them to seconds, or set constant_dt."
        return Check("rate", "problem", message, figures)
    message = (
        f"{rate_hz:.1f} Hz is too slow to follow brisk motion. Sample at 50 Hz or more; if it "
        "does, the stamps are not in seconds."
    )
    return Check("rate", "problem", message, figures)


def _turns_together(readings: Readings) -> bool:
    motion = observe(readings)
    return motion is not None and (motion.tells(1.0) or motion.tells(DEGREE))


def _stuck(readings: Readings) -> Check:
    period_s, received_ns = None, readings.raw.received_ns
    if received_ns is not None and np.ptp(received_ns) > 0:
        source = "the times of arrival"
        period_s = float(np.polyfit(np.arange(len(received_ns)), received_ns / 1e9, 1)[0])
    elif motion := observe(readings):
        # A gyro in rad/s that seems to read too much or too little tells the true period.
        scale, source = motion.best_scale(), "the motion"
        if motion.tells(scale) and motion.peak < FASTEST_PLAUSIBLE:
            period_s = scale * readings.time.period_s
    message = "The stamps do not advance. Stamp each sample in the driver, or set constant_dt"
    if not period_s:
        return Check("rate", "problem", f"{message} to the sensor's period.")
    message += f": by {source}, the rate is about {1 / period_s:.0f} Hz."
    changes = {"constant_dt": float(f"{period_s:.4g}")}
    return Check("rate", "problem", message, {"rate_hz": 1 / period_s}, changes)


def check_stamps(readings: Readings, findings: dict[str, Finding]) -> Iterator[Check]:
    time = readings.time
    if time.is_stuck:
        return
    faults = [finding for key, finding in findings.items() if key.startswith("stamp_")]
    for fault in faults:
        is_uneven = fault.key in ("stamp_jitter", "stamp_disorder")
        is_rare = is_uneven and fault.count < HARMLESS_SHARE * len(time.t)
        # A fixed step would lose the time of any samples that are missing, and keep a wrong unit.
        is_curable = is_uneven and not is_rare and time.lost_share < HARMLESS_SHARE / 10
        is_curable &= time.period_s * USUAL_RATES_HZ[0] <= 1.0
        changes = {"constant_dt": float(f"{time.period_s:.6g}")} if is_curable else {}
        yield _quote(fault, "note" if is_rare else "problem", changes)
    if not faults:
        fixed = readings.values["constant_dt"]
        yield Check(
            "stamps", "ok", "constant_dt takes their place" if fixed else "They rise evenly"
        )

    if readings.raw.received_ns is not None:
        age_s = float(np.median(readings.raw.received_ns - readings.raw.exact_stamps_ns())) / 1e9
        if abs(age_s) > HARMLESS_AGE_S:
            message = (
                f"Messages arrived {abs(age_s):.4g} s {'after' if age_s > 0 else 'before'} their "
                "stamps. Fusion is unharmed, but other nodes' TF look-ups can fail. Unless this is "
                "a replay or a simulation, synchronise the clocks."
            )
            yield Check("stamp_offset", "note", message, {"age_s": age_s})

    if len(time.gaps_s) == 0:
        yield Check("gaps", "ok", "None", {"count": 0})
        return
    longest_s = float(time.gaps_s.max())
    is_grave = time.lost_share > HARMLESS_SHARE or longest_s > max(0.1, 3 * time.period_s)
    yield Check(
        "gaps",
        "problem" if is_grave else "note",
        f"{time.lost_share:.2%} of the samples are missing, in {len(time.gaps_s)} gap(s) of up to "
        f"{longest_s * 1e3:.0f} ms. Check the link, the queue depth and the CPU load.",
        {"count": len(time.gaps_s), "lost_share": time.lost_share, "longest_s": longest_s},
    )


def check_frozen(readings: Readings, findings: dict[str, Finding], rows: int) -> Iterator[Check]:
    """`rows` samples came before the first freeze."""
    from_s = float(readings.time.t[rows])
    for key in FROZEN:
        if key in findings:
            message = f"{findings[key].message} Only the first {from_s:.1f} s are judged below."
            yield Check(key, "problem", message, {"count": findings[key].count, "from_s": from_s})


def check_samples(readings: Readings, screening: Screening) -> Iterator[Check]:
    raw, findings = readings.raw, screening.findings
    bad = [f for key, f in findings.items() if key.startswith("bad_") or key.endswith("_spike")]
    for finding in bad:
        # A lone spike of the accelerometer may be a tap, but the gyro's is a fault.
        is_grave = finding.count > HARMLESS_SHARE * len(raw.t) or finding.key == "gyro_spike"
        yield _quote(finding, "problem" if is_grave else "note")
    if not np.diff(readings.gyro, axis=0).any() and not np.diff(readings.accel, axis=0).any():
        message = "The readings never change: a simulator without noise, or a sensor that has hung."
        yield Check("samples", "unknown", message)
    elif not bad:
        count = screening.weightless_samples
        message = "All are usable" + f"; {count} are weightless, as in a fall" * bool(count)
        yield Check("samples", "ok", message, {"weightless": count})

    clipped = _accel_clipping(readings)
    if gyro := findings.get("gyro_clipped"):
        clipped.insert(0, _quote(gyro, "problem" if gyro.count >= FEWEST_CLIPPED else "note"))
    yield from clipped or [Check("clipping", "ok", "None")]


def _accel_clipping(readings: Readings) -> list[Check]:
    """A clipped axis repeats its extreme exactly, while the others move on."""
    accel = readings.accel
    repeats = np.diff(accel, axis=0) == 0.0
    extreme = (accel[1:] == accel.max(axis=0)) | (accel[1:] == accel.min(axis=0))
    held = repeats & extreme & (np.abs(accel[1:]) > NARROWEST_ACCEL_RANGE)
    rows = held.any(axis=1) & ~repeats.all(axis=1)
    if rows.sum() < FEWEST_CLIPPED / 2:
        return []
    limit, count = float(np.abs(accel[1:][held]).min()), int(rows.sum()) + len(runs(rows))
    message = (
        f"The accelerometer reached the end of its range, {limit / STANDARD_GRAVITY:.1f} g, which "
        f"biases tilt. Set a wider range on the sensor, or damp its mounting. ({count} samples)"
    )
    return [Check("accel_clipped", "problem", message, {"count": count, "range": limit})]


def check_mag_rate(readings: Readings, findings: dict[str, Finding]) -> Check:
    t, fresh_t = readings.field[0], readings.fresh_field[0]
    if not readings.values["use_mag"]:
        return Check("mag_rate", "ok", "use_mag is false")
    if len(t) == 0:
        message = (
            "There are no magnetometer readings, so heading will drift. Check its topic or "
            "columns; if there is none, set use_mag to false."
        )
        return Check("mag_rate", "note", message)
    duration_s = float(readings.time.t[-1])
    pause_s = float(np.diff(t, prepend=0.0, append=duration_s).max())
    # At rest a coarse sensor may well repeat itself, but not through a turn.
    if "mag_frozen" in findings:
        pause_s = max(pause_s, float(np.diff(fresh_t, append=duration_s).max()))
        if pause_s <= MAG_HOLD_S:  # Then it is one axis.
            return _quote(findings["mag_frozen"], "problem")
    figures = {"rate_hz": len(t) / duration_s, "new_hz": len(fresh_t) / duration_s}
    rate = f"{figures['rate_hz']:.1f} Hz"
    if len(fresh_t) < 0.9 * len(t):
        rate += f", with a new value at {figures['new_hz']:.1f} Hz"
    if pause_s > MAG_HOLD_S or figures["rate_hz"] < SLOWEST_MAG_HZ:
        message = (
            f"{rate}; the magnetometer gave nothing new for up to {pause_s:.1f} s. Check its "
            "driver, its rate and its clock."
        )
        return Check("mag_rate", "problem", message, figures | {"pause_s": pause_s})
    return Check("mag_rate", "ok", rate, figures)


def _quote(finding: Finding, status: Status, changes: dict[str, float] | None = None) -> Check:
    return Check(finding.key, status, with_count(finding), {"count": finding.count}, changes or {})
