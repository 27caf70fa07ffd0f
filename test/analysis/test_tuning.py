from dataclasses import replace

import numpy as np
import pytest

from benchmarks import tuning as caruso
from marg_fusion import FILTERS, rotation
from marg_fusion.analysis import tuning
from marg_fusion.analysis.tuning_errors import PairError
from marg_fusion.errors import InputError
from marg_fusion.parameters import Parameter
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import simulate

A, B = Parameter("a", 1.0, "", low=0.0), Parameter("b", 0.1, "", low=1e-6, high=5.0)


def test_the_search_finds_a_known_minimum_and_its_interval():
    def error(values):
        a, b = np.log10(max(values["a"], 1e-9) / 7.0), np.log10(values["b"] / 0.02)
        return 2.0 + abs(a) + (b - 0.2 * a) ** 2

    first, second = tuning.search(error, {p: tuning.candidates(p) for p in (A, B)}, {})
    assert first.best == pytest.approx(7.0, rel=0.06)
    assert second.best == pytest.approx(0.02, rel=0.4)
    assert second.interval == pytest.approx((0.02 / 10**0.5**0.5, 0.02 * 10**0.5**0.5), rel=0.08)
    assert not first.is_cut_short


def test_a_best_value_at_the_end_of_the_range_is_marked():
    (curve,) = tuning.search(lambda v: 1 / v["a"], {A: tuning.candidates(A, (2.0, 5.0))}, {})
    assert curve.best == pytest.approx(5.0, rel=0.01)
    assert curve.is_cut_short


def test_a_flat_curve_does_not_drive_a_parameter_to_its_extreme():
    (curve,) = tuning.search(lambda v: 1 + 0.02 * v["a"], {A: tuning.candidates(A)}, {})
    assert 0.3 < curve.best < 0.6


def test_a_tie_break_chooses_only_among_errors_near_the_least():
    def error(values):
        return 1 + abs(np.log10(max(values["a"], 1e-9) / 10))

    (curve,) = tuning.search(error, {A: tuning.candidates(A)}, {}, tie_break=lambda v: v["a"])
    assert 10**0.85 <= curve.best < 9


def test_every_candidate_of_every_filter_is_allowed():
    for spec in FILTERS.values():
        for parameter in spec.parameters:
            if isinstance(parameter.default, int | float):
                grid = tuning.candidates(parameter)
                assert len(grid) >= 2
                assert [parameter.check(value) for value in grid] == grid


@pytest.mark.parametrize("case", caruso.cases()[6:9], ids=str)
def test_the_rigid_constraint_lands_near_the_best_gain(case):
    result = caruso.run_case(*case)
    assert result["tuned_deg"] < result["best_deg"] + 0.5 < result["default_deg"]


def test_the_second_imu_may_sit_at_any_angle_and_keep_its_own_time():
    first, second = caruso.simulated_pair("APDM", "slow", False, 0)
    arguments = caruso.PAPERS_FILTER
    aligned = PairError((first, arguments), (second, arguments))
    turn = rotation.from_rpy([2.0, 0.5, -1.0])
    readings = {s: rotation.rotate(turn, getattr(second, s)) for s in ("gyro", "accel", "mag")}
    turned = PairError(
        (first, arguments), (replace(second, t=second.t + 77.7, **readings), arguments)
    )
    assert turned.clock.offset_s == pytest.approx(77.7, abs=0.002)
    assert turned({"gain": 0.02}) == pytest.approx(aligned({"gain": 0.02}), abs=0.05)


def test_imus_that_are_not_joined_are_refused():
    pair = [simulate(motions.between(motions.hand_held(seed=s), 3.0), 30.0) for s in (0, 1)]
    with pytest.raises(InputError, match="do not turn alike"):
        PairError((pair[0], {}), (pair[1], {}))
