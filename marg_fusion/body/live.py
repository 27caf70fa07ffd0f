"""A body fed sample by sample: one filter for each sensor, and their joints on demand."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from statistics import median_high
from typing import Any

import numpy as np

from marg_fusion.body.joints import SILENCE_S, Flags, JointSolver
from marg_fusion.body.mountings import (
    Calibration,
    Mountings,
    Stretch,
    calibrate,
)
from marg_fusion.body.sensor_filters import sensor_arguments
from marg_fusion.body.skeleton import Segment, Skeleton
from marg_fusion.errors import InputError
from marg_fusion.pipeline.live import Pipeline
from marg_fusion.rotation import IDENTITY, Array

POSE_S = 2.0  # A calibration looks back this far.
LONGEST_LAG_S = 0.1  # The others wait no longer than this for a sensor's sample.
_PAUSE_S = 10.0
_LONGEST_HISTORY = 8192  # POSE_S at 4 kHz.
_NO_SAMPLE = (-math.inf, tuple(IDENTITY))


class LiveSensor:
    def __init__(self, name: str, arguments: Mapping[str, Any]) -> None:
        self.name = name
        self.filter = Pipeline(**arguments)
        self.history: deque[tuple[float, Any]] = deque(maxlen=_LONGEST_HISTORY)
        self.knows_north = False
        self.heard_s = -math.inf
        self.is_fresh = False
        self.missed_samples = False  # Late ones, as from a stalled link, are not missed.
        self.latest_t = math.inf

    def step(self, t: float, readings: Sequence[float], field: Sequence[float]) -> None:
        """Take gx, gy, gz, ax, ay, az, and a field that is three NaNs if there is no new one."""
        pipeline = self.filter
        pipeline.step(t, *readings, *field)
        if pipeline.started:
            history = self.history
            history.append((t, pipeline.outputs()[0]))
            while abs(t - history[0][0]) > POSE_S:
                history.popleft()
            self.is_fresh = True
            if abs(t - self.latest_t) > SILENCE_S:
                self.missed_samples = True
            self.latest_t = t
            if not self.knows_north:
                self.knows_north = pipeline.readings()[2] is not None

    def nearest(self, t: float) -> Any:
        """The orientation nearest to `t`, which is no later than the newest sample."""
        later = None
        for sample in reversed(self.history):
            if sample[0] <= t:
                return (later if later and later[0] - t < t - sample[0] else sample)[1]
            later = sample
        return (later or _NO_SAMPLE)[1]

    def recent(self) -> Stretch:
        t, orientation = zip(*self.history, strict=True)
        return Stretch(np.array(t), np.array(orientation), self.knows_north)


class LiveBody:
    """Call `step` on each of `sensors` as its samples arrive, and `tick` for each output."""

    def __init__(
        self, skeleton: Skeleton, mountings: Mountings, parameters: Mapping[str, Any]
    ) -> None:
        self.skeleton = skeleton
        self.mountings = mountings
        self.sensors = [LiveSensor(s.name, _arguments(s, parameters)) for s in skeleton.tracked]
        self.present: Flags = np.zeros(len(self.sensors), bool)
        self.out_of_step: list[str] = []  # Sensors that send, but whose stamps are far off.
        self._solver = JointSolver(skeleton, mountings)
        self._pose: tuple[str, dict[str, Stretch], Mountings] | None = None
        self._t = self._now_s = -math.inf

    def configure(self, parameters: Mapping[str, Any]) -> None:
        for sensor, segment in zip(self.sensors, self.skeleton.tracked, strict=True):
            sensor.filter.configure(**_arguments(segment, parameters))

    def tick(self, now_s: float) -> tuple[float, Array] | None:
        """The latest time that all sensors have reached and the joints then, unless that is old.

        `now_s` only times silences, so the sensors' stamps may be on any clock.
        """
        sensors, self._now_s = self.sensors, now_s
        fresh = [sensor.is_fresh for sensor in sensors]
        for sensor in sensors:
            if sensor.is_fresh:
                sensor.heard_s, sensor.is_fresh = now_s, False
        present = [now_s - sensor.heard_s < SILENCE_S for sensor in sensors]
        self.present = np.array(present)
        if not any(fresh):
            return None
        newest = [s.history[-1] if s.history else _NO_SAMPLE for s in sensors]
        stamps = [sample[0] for sample, is_here in zip(newest, present, strict=True) if is_here]
        middle = median_high(stamps)
        t = min(stamp for stamp in stamps if stamp > middle - LONGEST_LAG_S)
        if self._t - SILENCE_S < t <= self._t:
            return None
        self._t = t
        orientations, self.out_of_step = [], []
        for number, (stamp, orientation) in enumerate(newest):
            if abs(stamp - middle) > POSE_S:
                self.out_of_step += [sensors[number].name] * present[number]
            else:
                fresh[number] = stamp >= t
                orientation = sensors[number].nearest(t) if stamp > t else orientation
            orientations.append(orientation)
        if any(missed := [sensor.missed_samples for sensor in sensors]):
            self._solver.lose_headings(np.array(missed))
            for sensor in sensors:
                sensor.missed_samples = False
        joints = self._solver.solve(
            np.array([orientations]), self.present, self._north(), np.array(fresh)
        )
        return t, joints[0]

    def calibrate(self, pose_name: str) -> Calibration:
        """Take the last POSE_S seconds for that pose. On InputError nothing changes."""
        pose = self._recent()
        result = calibrate(self.skeleton, pose_name, pose, None, self.mountings)
        self._pose = (pose_name, pose, self.mountings)
        return self._adopt(result, pose_name, pose)

    def calibrate_forward(self) -> Calibration:
        """Take the last POSE_S seconds for a lean forward from the pose."""
        if self._pose is None:
            raise InputError("there is no pose to lean from; hold it and call calibrate first")
        pose_name, pose, earlier = self._pose
        result = calibrate(self.skeleton, pose_name, pose, self._recent(), earlier)
        return self._adopt(result, pose_name, pose)

    def align(self, pose_name: str) -> None:
        """Take the last POSE_S seconds for that pose, but keep the mountings."""
        pose = self._recent()
        calibrate(self.skeleton, pose_name, pose)  # Refuses as a calibration would.
        self._solver.align(pose_name, pose)

    def _adopt(self, result: Calibration, pose_name: str, pose: dict[str, Stretch]) -> Calibration:
        self.mountings = result.mountings
        self._solver.mount(result.mountings)
        self._solver.align(pose_name, pose)
        return result

    def _recent(self) -> dict[str, Stretch]:
        """Of the sensors that are sending, or were when all of them paused a moment ago."""
        return {
            sensor.name: sensor.recent()
            for sensor, is_here in zip(self.sensors, self.present, strict=True)
            if is_here
            or (
                abs(sensor.latest_t - self._t) < SILENCE_S
                and self._now_s - sensor.heard_s < _PAUSE_S
            )
        }

    def _north(self) -> Flags:
        return np.array([sensor.knows_north for sensor in self.sensors])


def _arguments(segment: Segment, shared: Mapping[str, Any]) -> dict[str, Any]:
    without_field = {} if segment.mag else {"use_mag": False}
    return sensor_arguments({**shared, **segment.parameters, **without_field})
