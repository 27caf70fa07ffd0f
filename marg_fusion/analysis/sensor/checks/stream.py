"""Rates, gaps, stamps, bad samples and clipping."""

import math
from collections.abc import Iterator

import numpy as np

from marg_fusion.analysis.sensor.checks.inertial import FASTEST_PLAUSIBLE, observe
from marg_fusion.analysis.sensor.checks.verdict import Check, Status
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.analysis.sensor.sample_times import runs
from marg_fusion.analysis.sensor.stillness import CHUNK
from marg_fusion.filters.common.rest import LARGEST_BIAS
from marg_fusion.pipeline import clock
from marg_fusion.pipeline.findings import Finding
from marg_fusion.pipeline.live import Pipeline
from marg_fusion.pipeline.screen import MAG_HOLD_S
from marg_fusion.rotation import STANDARD_GRAVITY

SLOWEST_IMU_HZ = 20.0
SLOWEST_MAG_HZ = 2.0
HARMLESS_SHARE = 0.01  # Of the samples, lost or skipped.
NARROWEST_ACCEL_RANGE = 1.9 * STANDARD_GRAVITY
FEWEST_CLIPPED = 8  # A peak can repeat a few times by chance.
HARMLESS_AGE_S = 0.2
STAMP_UNITS = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}


def pipeline_findings(readings: Readings) -> dict[str, Finding]:
    """What the node would say of these samples."""
    raw = readings.raw
    pipeline = Pipeline(**readings.values | {"filter": "fqa"})
    for start in range(0, len(raw.t), CHUNK):
        rows = slice(start, start + CHUNK)
        mag = None if raw.mag is None else raw.mag[rows]
        pipeline.run(raw.t[rows], raw.gyro[rows], raw.accel[rows], mag)
    return {finding.key: finding for finding in pipeline.findings(math.inf)}


def check_rate(readings: Readings) -> Check:
    time = readings.time
    rate_hz = 1 / time.period_s
    if time.is_stuck:
        return _stuck(readings)
    figures = {"rate_hz": rate_hz, "duration_s": float(time.t[-1]), "samples": len(time.t)}
    if rate_hz >= SLOWEST_IMU_HZ:
        return Check("rate", "ok", f"{rate_hz:.1f} Hz for {time.t[-1]:.1f} s", figures)
    for unit, factor in STAMP_UNITS.items():
        period_s = float(f"{time.period_s * factor:.5g}")
        if rate_hz < 2.1 and SLOWEST_IMU_HZ / 2 <= 1 / period_s < 10_000:
            message = (
                f"The stamps are {time.period_s:.4g} s apart, so they seem to be in {unit}, at "
                f"{1 / period_s:.1f} Hz. Convert them to seconds"
            )
            if time.period_s >= clock.LONGEST_PERIOD_S:  # The pipeline sees each step as a leap.
                return Check("rate", "problem", f"{message}.", figures | {"period_s": period_s})
            changes = {"constant_dt": period_s}
            return Check("rate", "problem", f"{message}, or set constant_dt.", figures, changes)
    message = f"{rate_hz:.1f} Hz is too slow to follow brisk motion. Sample at 50 Hz or more."
    return Check("rate", "problem", message, figures)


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
        # A fixed step would lose the time of any samples that are missing.
        is_curable = is_uneven and not is_rare and time.lost_share < HARMLESS_SHARE / 10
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


def check_samples(readings: Readings, findings: dict[str, Finding]) -> Iterator[Check]:
    raw = readings.raw
    bad = [finding for key, finding in findings.items() if key.startswith("bad_")]
    # A thrown or shaken sensor passes through free fall: the node skips that, but it is no fault.
    is_sound = np.isfinite(raw.accel).all() and raw.accel.any(axis=1).all()
    if is_sound and np.abs(raw.accel).max() < 100 * np.abs(raw.accel).mean():
        rare = HARMLESS_SHARE * len(raw.t)
        bad = [finding for finding in bad if finding.key != "bad_accel" or finding.count > rare]
    for finding in bad:
        yield _quote(finding, "problem" if finding.count > HARMLESS_SHARE * len(raw.t) else "note")
    if not bad:
        yield Check("samples", "ok", "All are usable")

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


def check_mag_rate(readings: Readings) -> Check:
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
    turning = np.maximum(np.linalg.norm(readings.gyro, axis=1) - LARGEST_BIAS, 0.0)
    turned = np.cumsum(turning) * readings.time.period_s
    edges = np.append(fresh_t, duration_s)
    has_turned = np.diff(np.interp(edges, readings.time.t, turned)) > 0.5
    pause_s = max(pause_s, float(np.diff(edges)[has_turned].max(initial=0.0)))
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
    message = f"{finding.message} (Count: {finding.count})"
    return Check(finding.key, status, message, {"count": finding.count}, changes or {})
