"""What the pipeline makes of a recording, so that `doctor` says what `fuse` and the node say."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.analysis.sensor.stillness import CHUNK
from marg_fusion.pipeline.findings.wording import Finding
from marg_fusion.pipeline.live import Pipeline

FROZEN = {"gyro_frozen": "gyro", "accel_frozen": "accel"}


@dataclass(frozen=True)
class Screening:
    findings: dict[str, Finding]
    mag_orders: list[int]  # The places in `field_axes.ORDERS` of those that are not ruled out.
    weightless_samples: int


def screen(readings: Readings, mag_delay_s: float = 0.0) -> Screening:
    *_, (pipeline, _) = _passes(readings, CHUNK, round(mag_delay_s / readings.time.period_s))
    findings = {finding.key: finding for finding in pipeline.findings(math.inf)}
    return Screening(findings, pipeline._field_axes().candidates(), pipeline._weightless_samples())


def rows_before_freeze(readings: Readings) -> int:
    """How many samples come before a sensor first freezes."""
    for pipeline, end in _passes(readings, max(round(0.1 / readings.time.period_s), 1), 0):
        for finding in pipeline.findings():
            if finding.key in FROZEN:
                values = getattr(readings.raw, FROZEN[finding.key])[:end]
                # The freeze is found late, so go back to the start of the longest hold.
                held = np.logical_and.accumulate(values[::-1] == values[-1]).sum(axis=0)
                return int(len(values) - held.max())
    return len(readings.raw.t)


def _passes(readings: Readings, chunk: int, mag_lag: int) -> Iterator[tuple[Pipeline, int]]:
    """The pipeline after each chunk of samples, and the row at which that chunk ends."""
    raw = readings.raw
    mag = raw.mag
    if mag is not None and mag_lag:
        mag = mag[np.clip(np.arange(len(mag)) + mag_lag, 0, len(mag) - 1)]
    pipeline = Pipeline(**readings.values | {"filter": "fqa"})
    for start in range(0, len(raw.t), chunk):
        rows = slice(start, start + chunk)
        pipeline.run(
            raw.t[rows], raw.gyro[rows], raw.accel[rows], None if mag is None else mag[rows]
        )
        yield pipeline, rows.stop
