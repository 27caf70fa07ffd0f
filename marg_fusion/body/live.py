"""A body fed sample by sample: one filter for each sensor, and their joints on demand."""

import math
from collections.abc import Mapping, Set
from itertools import compress
from typing import Any

import numpy as np

from marg_fusion.body.feeds import FLAG_ROWS, MISSED, OUT_OF_STEP, Roster
from marg_fusion.body.fields import CHECK_PERIOD_S, FieldWatch, Flags, field_warning
from marg_fusion.body.joints import JointSolver
from marg_fusion.body.linkage import PRESENT
from marg_fusion.body.live_sensor import LiveSensor
from marg_fusion.body.mountings import (
    Calibration,
    Mountings,
    calibrate,
    false_norths,
    false_norths_at_start,
)
from marg_fusion.body.sensor_filters import FilterRecipe, filter_recipes
from marg_fusion.body.skeleton import Skeleton
from marg_fusion.body.stretch import POSE_S, Stretch, still_stretches
from marg_fusion.errors import InputError
from marg_fusion.pipeline.compiled import compiled
from marg_fusion.rotation import Array

_PAUSE_S = 10.0


class LiveBody:
    """Call `step` on each of `sensors` as its samples arrive, and `tick` for each output."""

    def __init__(
        self, skeleton: Skeleton, mountings: Mountings, parameters: Mapping[str, Any]
    ) -> None:
        self.skeleton = skeleton
        self.mountings = mountings
        recipes = _recipes(skeleton, parameters)
        self.sensors = [LiveSensor(name, recipe) for name, recipe in recipes.items()]
        count = len(self.sensors)
        self._flags = np.zeros((FLAG_ROWS, count), bool)
        self.present: Flags = self._flags[PRESENT]
        self._missed: Flags = self._flags[MISSED]
        self._orientations = np.zeros((1, count, 4))
        self._roster = compiled(Roster)(
            self.sensors, self._flags.view(np.uint8), self._orientations.reshape(1, -1)
        )
        self._solver = JointSolver(skeleton, mountings)
        self._pose: tuple[str, dict[str, Stretch], Mountings] | None = None
        self._t = self._now_s = self._checked_s = -math.inf
        # Until a pose is taken, the first seconds stand in for it.
        self._opening_checks = round(POSE_S / CHECK_PERIOD_S)
        self._distrust(set())

    @property
    def out_of_step(self) -> list[str]:
        """Sensors that send, but whose stamps are far off."""
        return [sensor.name for sensor in compress(self.sensors, self._flags[OUT_OF_STEP])]

    def configure(self, parameters: Mapping[str, Any]) -> None:
        recipes = _recipes(self.skeleton, parameters)
        for sensor in self.sensors:
            sensor.configure(recipes[sensor.name])

    def tick(self, now_s: float) -> tuple[float, Array] | None:
        """The latest time that all sensors have reached and the joints then, unless that is old.

        `now_s` only times silences, so the sensors' stamps may be on any clock.
        """
        self._now_s = now_s
        t = self._roster.gather(now_s)
        if math.isnan(t):
            return None
        self._t = t
        if True in self._missed.tobytes():
            self._solver.lose_headings(self._missed)
        joints = self._solver.solve(self._orientations, self._flags)[0]
        if abs(t - self._checked_s) >= CHECK_PERIOD_S:
            self._checked_s = t
            self._check_fields()
        return t, joints

    def calibrate(self, pose_name: str) -> Calibration:
        """Take the last POSE_S seconds for that pose. On InputError nothing changes."""
        pose = self._take_pose()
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

    def align(self, pose_name: str) -> tuple[str, ...]:
        """Take the last POSE_S seconds for that pose, but keep the mountings. Gives its notes."""
        return self._adopt(Calibration(self.mountings, ()), pose_name, self._take_pose()).notes

    def field_warning(self) -> str:
        doubted = compress(self.sensors, self._false_north | self._watch.lasting)
        return field_warning(sensor.name for sensor in doubted)

    def _check_fields(self) -> None:
        self._opening_checks -= 1
        if self._opening_checks == 0 and self._doubted.any():
            self._distrust(false_norths_at_start(self._recent()))
            self._solver.forget_joints(self._false_north)
        fields = np.empty((len(self.sensors), 2))
        self._roster.fill_fields(fields)
        doubted = self._watch.check(fields.view(complex)[:, 0]) | self._false_north
        if doubted.tobytes() != self._doubted.tobytes():
            self._doubt(doubted)

    def _distrust(self, false: Set[str]) -> None:
        """Take these for the false norths, and watch the others afresh."""
        self._false_north: Flags = np.array([sensor.name in false for sensor in self.sensors])
        self._watch = FieldWatch(len(self.sensors))
        self._doubt(self._false_north)

    def _doubt(self, doubted: Flags) -> None:
        self._doubted: Flags = doubted
        for sensor, *flags in zip(self.sensors, doubted, self._false_north, strict=True):
            sensor.doubt_field(*map(bool, flags))

    def _take_pose(self) -> dict[str, Stretch]:
        pose = still_stretches(self._recent())
        posing = [sensor for sensor in self.sensors if sensor.name in pose]
        for sensor in posing:
            sensor.declare_rest(pose[sensor.name])
        return {sensor.name: sensor.recent() for sensor in posing}

    def _adopt(self, result: Calibration, pose_name: str, pose: dict[str, Stretch]) -> Calibration:
        self.mountings = result.mountings
        false = false_norths(self.skeleton, pose_name, pose, result.mountings)
        self._distrust(false)
        self._opening_checks = 0
        self._solver.mount(result.mountings)
        self._solver.align(pose_name, pose, false)
        warning = field_warning(name for name in pose if name in false)
        return Calibration(result.mountings, (*result.notes, *filter(None, [warning])))

    def _recent(self) -> dict[str, Stretch]:
        """Of the sensors that are sending, or were when all of them paused a moment ago."""
        return {
            sensor.name: sensor.recent()
            for sensor, is_here in zip(self.sensors, self.present, strict=True)
            if is_here or sensor.has_sent(self._t, self._now_s - _PAUSE_S)
        }


def _recipes(skeleton: Skeleton, shared: Mapping[str, Any]) -> dict[str, FilterRecipe]:
    return filter_recipes(skeleton, shared, {s.name: bool(s.mag) for s in skeleton.tracked})
