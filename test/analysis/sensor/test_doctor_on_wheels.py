"""A robot that never tilts: only the wheels can show its gyro's scale and its mounting."""

from dataclasses import replace

import numpy as np
import pytest
from aid_support import save_aided_csv
from cli.commands import figures_of

from marg_fusion import rotation
from marg_fusion.analysis.sensor.doctor import diagnose
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.simulation.driving import clock, drive, line, wheels

T = clock(30, 20)
SPEED = line(T, 4, 0, 6, 1, 14, 1, 16, 0.4, 22, 0.4, 24, 1)
TURN = line(T, 8, 0, 9, 0.5, 12, 0.5, 13, 0, 17, 0, 18, -0.5, 25, -0.5, 26, 0)
ON_THE_SPOT = {"speed": 0 * T}
KEYS = {"gyro_unit", "gyro_axes", "wheels", "mounting"}


def robot(gyro=1.0, skid=1.0, speed=SPEED, speed_scale=1.0, rpy=(0, 0, 0), heading=False):
    run, odometry = drive(T, speed, TURN), wheels(T, speed, TURN)
    back = rotation.conjugate(rotation.from_rpy(rpy))
    return replace(
        run,
        gyro=rotation.rotate(back, run.gyro) * gyro,
        accel=rotation.rotate(back, run.accel),
        mag=None,
        speed=odometry["speed"] * speed_scale,
        turn_rate=odometry["turn_rate"] * skid if skid else None,
        heading=rotation.to_rpy(run.truth)[:, 2] if heading else None,
    )


def verdict(recording, **parameters):
    found = diagnose(Readings(recording, parameters))
    not_ok = {c.key: c.status for c in found.checks if c.key in KEYS and c.status != "ok"}
    return not_ok, {name: v for name, v in found.changes.items() if name != "gyro_offset"}


@pytest.mark.parametrize(
    ("flaws", "scale"),
    [
        ({"gyro": 2}, 0.5),
        ({"gyro": 0.5}, 2),
        ({"gyro": 2, "skid": 1.7}, 0.5),
        ({"gyro": 2, "skid": 0}, 0.5),
        ({"gyro": 2, "skid": 2}, 0.5),
        ({"gyro": 2, **ON_THE_SPOT}, 0.5),
        ({"gyro": 0.7, "skid": 1.5, "heading": True, **ON_THE_SPOT}, 1 / 0.7),
    ],
    ids=range(7),
)
def test_a_wrong_scale_is_measured(flaws, scale):
    assert verdict(robot(**flaws))[1] == {"gyro_scale": pytest.approx([scale] * 3, rel=0.03)}


@pytest.mark.parametrize(
    ("flaws", "said"),
    [
        ({}, {}),
        ({"skid": 1.7}, {"wheels": "note"}),
        ({"skid": 57.3}, {"wheels": "note"}),
        ({"skid": -1}, {"wheels": "problem"}),
        ({"skid": 2, "speed_scale": 2}, {"gyro_unit": "unknown"}),
        ({"speed_scale": 3.6}, {"gyro_unit": "unknown"}),
        ({"skid": 1.7, **ON_THE_SPOT}, {"gyro_unit": "unknown", "mounting": "unknown"}),
    ],
    ids=range(7),
)
def test_a_sound_gyro_is_not_blamed_for_the_wheels(flaws, said):
    assert verdict(robot(**flaws)) == (said, {})


def test_the_gyros_vertical_axis_is_found():
    assert verdict(robot(gyro=[1, 1, -1]))[1] == {"gyro_axes": "x,y,-z"}
    run = robot()
    assert verdict(replace(run, gyro=run.gyro[:, [0, 2, 1]]))[1]["gyro_axes"].endswith(",y")
    assert verdict(robot(gyro=-1, **ON_THE_SPOT)) == ({"gyro_axes": "problem"}, {})


@pytest.mark.parametrize(
    "rpy_deg", [(90, 0, 0), (180, 0, 90), (0, 0, 180), (0, 90, 0), (0, 30, 45)]
)
def test_the_mounting_is_found_and_then_accepted(rpy_deg):
    run = robot(rpy=np.radians(rpy_deg))
    _, changes = verdict(run)
    found, true = rotation.from_rpy([changes["mounting_rpy"], np.radians(rpy_deg)])
    assert rotation.angle_between(found, true) < np.radians(2)
    assert verdict(run, **changes) == ({}, {})


def test_the_command_finds_the_wheels_by_itself(tmp_path, capsys):
    path = save_aided_csv(tmp_path / "in.csv", robot(gyro=2))
    path.write_text(
        path.read_text().replace(",velocity_east,velocity_north,velocity_up,heading", "")
    )
    figures, printed = figures_of(capsys, "doctor", path)
    assert figures["parameters"]["gyro_scale"] == [0.5] * 3
    assert "warning" not in printed
    figures, _ = figures_of(capsys, "doctor", path, "--use-odom", "false")
    assert figures["checks"]["gyro_unit"]["status"] == "unknown"
