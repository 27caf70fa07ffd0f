from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from sensor_cases import recorded, rows_of

from marg_fusion.analysis.sensor.doctor import diagnose
from marg_fusion.analysis.sensor.doctor_plot import plot_diagnosis
from marg_fusion.analysis.sensor.readings import Readings


def test_each_problem_is_named_over_its_sensor_and_marked_at_its_time(tmp_path, monkeypatch):
    run = recorded(duration_s=20.0, rate_hz=50.0)
    gyro, accel = run.gyro.copy(), run.accel / 9.81
    accel[400:420], gyro[750:] = np.nan, gyro[750]
    run = rows_of(replace(run, gyro=gyro, accel=accel), np.r_[:150, 170:1000])
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: (figures.append(f), save(f, *a, **k)))
    plot_diagnosis(tmp_path / "a.png", Readings(run, {}), diagnose(Readings(run, {})))

    panels = figures[0].axes
    marks = {
        (row, lines.get_label()): lines.get_segments()[0][0, 0]
        for row, panel in enumerate(panels)
        for lines in panel.collections
    }
    expected = {(0, "gaps"): 3.4, (1, "gyro_frozen"): 15.0, (2, "bad_accel"): 8.0}
    assert {key: marks[key] for key in expected} == pytest.approx(expected, abs=0.1)
    assert "accel_unit: Gravity reads" in panels[2].get_title("left")
