"""The two errors that tuning can minimise: against the truth, and between two joined IMUs."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from marg_fusion import rotation
from marg_fusion.analysis.alignment_time import ClockFit, Turning, best_rotation, fit_clock
from marg_fusion.analysis.evaluation import (
    Truth,
    after_skip,
    calibrated,
    correction,
    rms_angle_deg,
    run_filter,
)
from marg_fusion.analysis.scoring import score
from marg_fusion.analysis.tuning import Curve
from marg_fusion.errors import InputError
from marg_fusion.pipeline.configuration.settings import PIPELINE_PARAMETERS
from marg_fusion.recordings.recording import Recording, Reference
from marg_fusion.rotation import Array

_MOST_SCORED = 10_000  # Spread evenly; more would hardly change an RMS.
_WINDOW_S = 0.25
_MOVING_RAD_S = np.radians(3.0)
_LARGEST_BIAS_RAD_S = np.radians(10.0)
_SHORTEST_REST_S = 1.0
_RIGID_MATCH = 0.95
_GYRO_ALONE = {"filter": "madgwick", "gain": 0.0, "rest_bias": False}


def _spread(scored: np.ndarray) -> np.ndarray:
    return np.flatnonzero(scored)[:: int(scored.sum()) // _MOST_SCORED + 1]


class TruthError:
    """The RMS total error, as `evaluate` reports it."""

    def __init__(self, recording: Recording, truth: Truth, arguments: Mapping[str, Any]) -> None:
        self._recording = recording
        self._arguments = dict(arguments) | truth.overrides(arguments["filter"])
        self._rows = rows = _spread(truth.scored)
        self._truth = replace(truth, orientation=truth.orientation[rows], scored=truth.scored[rows])

    def __call__(self, trial: Mapping[str, Any]) -> float:
        estimate = run_filter(self._recording, {**self._arguments, **trial}).orientation[self._rows]
        return score(
            self._truth.frames(estimate).apply(estimate), self._truth.orientation
        ).total_deg


class _Member:
    """One IMU of a pair, with the bias of its opening rest removed."""

    def __init__(self, recording: Recording, arguments: Mapping[str, Any], name: str) -> None:
        self.arguments = dict(arguments)
        t, gyro = recording.t, calibrated(recording, "gyro", arguments)
        self.t = np.maximum.accumulate(t)
        self.turning = Turning.of_gyro(t, gyro)
        self.forces = Turning.of_gyro(t, calibrated(recording, "accel", arguments))
        rate = self.turning.rate(t, _WINDOW_S)
        opening = rate[(t < t[0] + _SHORTEST_REST_S) & np.isfinite(rate).all(axis=1)]
        bias = np.median(opening, axis=0) if len(opening) else np.full(3, np.inf)
        self.is_moving = np.linalg.norm(rate - bias, axis=1) > _MOVING_RAD_S
        if not self.is_moving.any():
            raise InputError(f"the {name} IMU never turns; record the two moving together")
        self.rest_end_s = float(self.t[np.argmax(self.is_moving)]) - 2 * _WINDOW_S
        is_long = self.rest_end_s - t[0] >= _SHORTEST_REST_S - 2 * _WINDOW_S
        self.has_rest = is_long and bool(np.linalg.norm(bias) < _LARGEST_BIAS_RAD_S)
        if self.has_rest:
            bias = np.nanmean(gyro[self.t <= self.rest_end_s], axis=0)
            matrix, offset = correction(arguments, "gyro")
            self.arguments["gyro_offset"] = offset + np.linalg.solve(matrix, bias)
            self.arguments.pop("initial_gyro_bias", None)
        else:
            self.is_moving = np.linalg.norm(rate, axis=1) > _MOVING_RAD_S
            warnings.warn(
                f"the {name} IMU does not begin at rest, so its gyro bias is not removed and the "
                "result is doubtful; begin with 10 s or more of rest",
                stacklevel=3,
            )
        self.recording = recording

    def orientation(self, trial: Mapping[str, Any] | None) -> Array:
        """With these parameters, or else from the gyro alone."""
        if trial is None:
            shared = {parameter.name for parameter in PIPELINE_PARAMETERS}
            given = {name: value for name, value in self.arguments.items() if name in shared}
            return run_filter(self.recording, given | _GYRO_ALONE).orientation
        return run_filter(self.recording, {**self.arguments, **trial}).orientation


class PairError:
    """The RMS angle between two rigidly joined IMUs while they move (Caruso 2021, figure 4).

    The paper's two are aligned and synchronous. Here the clock and the rotation between them are
    found from their readings, so that neither depends on the parameters under trial.
    """

    def __init__(
        self,
        first: tuple[Recording, Mapping[str, Any]],
        second: tuple[Recording, Mapping[str, Any]],
        skip_s: float = 0.0,
    ) -> None:
        self._first, self._second = one, two = _Member(*first, "first"), _Member(*second, "second")
        clock = fit_clock(one.turning, two.turning)
        if clock is None or clock.match < _RIGID_MATCH:
            raise InputError(
                "the two IMUs do not turn alike"
                + (f" (their rates match to {clock.match:.0%})" if clock else "")
                + "; fix both to one rigid body, record them together, and check their units"
            )
        self.clock: ClockFit = clock
        times = clock.other_time(one.t)
        shared = (times >= two.t[0]) & (times <= two.t[-1])
        scored = _spread(after_skip(one.recording, shared & one.is_moving, skip_s))
        # The start is the last second of the rest, by when any filter has settled.
        end_s = max(one.rest_end_s if one.has_rest else -np.inf, one.t[shared][0])
        start = np.flatnonzero(shared & (one.t <= end_s) & (one.t > end_s - _SHORTEST_REST_S))
        self._start_count = len(start)
        self._rows = np.concatenate([start, scored])
        self._times = times[self._rows]
        self._gyros_alone: tuple[Array, Array] | None = None
        self.mounting = self._fit_mounting(_spread(shared))

    def _fit_mounting(self, rows: np.ndarray) -> Array:
        """The second IMU's attitude in the first's frame."""
        one, two = self._first, self._second
        times = one.t[rows], self.clock.other_time(one.t[rows])
        rates = [m.turning.rate(t, _WINDOW_S) for m, t in zip((one, two), times, strict=True)]
        forces = [m.forces.rate(t, _WINDOW_S) for m, t in zip((one, two), times, strict=True)]
        known = np.isfinite(np.hstack(rates + forces)).all(axis=1)
        # Gravity, lightly weighted, settles the angle that turning about one axis leaves open.
        first, second = (
            np.vstack([rate[known] - rate[known].mean(axis=0), 0.01 * force[known]])
            for rate, force in zip(rates, forces, strict=True)
        )
        return np.roll(Rotation.from_matrix(best_rotation(second, first).T).as_quat(), 1)

    def _motions(self, trial: Mapping[str, Any] | None) -> tuple[Array, Array]:
        """Each IMU's estimate of how the first has turned since the start."""
        first = self._first.orientation(trial)[self._rows]
        second = Reference(self._second.t, self._second.orientation(trial)).at(self._times, np.inf)
        second = rotation.multiply(second, rotation.conjugate(self.mounting))
        return self._since_start(first), self._since_start(second)

    def _since_start(self, orientation: Array) -> Array:
        start = orientation[: self._start_count]
        mean = np.linalg.eigh(start.T @ start)[1][:, -1]
        return rotation.multiply(rotation.conjugate(mean), orientation[self._start_count :])

    def __call__(self, trial: Mapping[str, Any]) -> float:
        return rms_angle_deg(*self._motions(trial))

    def departure_deg(self, trial: Mapping[str, Any]) -> float:
        """How far each estimate is from the other IMU's gyro alone.

        The paper's measure is blind to what both accelerometers get wrong alike, and so leans
        toward too much correction. This one sees that, but is noisier; it only breaks ties.
        """
        if self._gyros_alone is None:
            self._gyros_alone = self._motions(None)
        pairs = zip(self._motions(trial), self._gyros_alone[::-1], strict=True)
        return float(np.sqrt(np.mean([rms_angle_deg(*pair) ** 2 for pair in pairs])))

    def shared_error_deg(self, curves: list[Curve]) -> float:
        """How far both estimates move together, among values on which they agree about as well."""
        best = {curve.parameter.name: curve.best for curve in curves}
        chosen = self._motions(best)[0]
        return max(
            rms_angle_deg(chosen, self._motions(best | {curve.parameter.name: edge})[0])
            for curve in curves
            for edge in curve.interval
        )
