"""The campaign itself: what it draws, what it lets pass and what it catches."""

import csv
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

pytest.importorskip("vqf")
pytest.importorskip("imufusion")

from benchmarks.campaign import errors, library, properties, search, windows
from benchmarks.campaign.__main__ import main
from benchmarks.campaign.recipe import FIRST_HELD_OUT_SEED, SOURCES, draw
from benchmarks.campaign.scenario import scenario
from benchmarks.held_out import SOURCES as HELD_OUT_SOURCES
from marg_fusion import fuse, rotation

PLAIN = {"motion": "differential", "seconds": 90, "rate_hz": 20, "start": "parked", "stops": "some"}
PLAIN |= {"event": "none", "imu": "plain", "gyro": "sound", "mounting": "aligned"}
PLAIN |= dict.fromkeys(SOURCES, "none")


def robot(**changes):
    return scenario(0, **PLAIN | changes)


@pytest.fixture
def broken_by(monkeypatch):
    """What is broken by a filter that gives the truth, turned about the vertical by `drift_rad`."""

    def broken(run, drift_rad=lambda run: 0.0, deviation_rad=0.01, keys=()):
        def stand_in(run):
            turn = rotation.about_vertical(drift_rad(run) + 0 * run.motion.t)
            covariance = np.tile(deviation_rad**2 * np.eye(3), (len(turn), 1, 1))
            findings = [replace(sample.findings[0], key=key) for key in keys]
            estimate = replace(sample, covariance=covariance, findings=findings)
            return errors.errors_of(run, rotation.multiply(turn, run.truth), estimate)

        monkeypatch.setattr(errors, "ours", stand_in)
        return {(c.property, c.subject) for c in properties.checks(run) if c.is_broken}

    sample = fuse([0.0, 0.01], np.full((2, 3), np.nan), [[0, 0, 9.8]] * 2)
    return broken


def test_the_two_sets_share_no_recording(shared):
    tuning, held_out = (
        {draw(first + seed).path for seed in range(1, 1500, 2)}
        for first in (0, FIRST_HELD_OUT_SEED)
    )
    assert not tuning & held_out
    assert {library.source_of(path) for path in held_out} == {*HELD_OUT_SOURCES, "broad"}
    assert not {library.source_of(path) for path in tuning} & {*HELD_OUT_SOURCES}
    assert {int(path.stem[:2]) % 3 for path in tuning if path.suffix == ".mat"} == {1, 2}


def test_a_sparse_truth_survives_a_lower_rate(shared):
    path = library.catalogue(True)["phantom"][1]
    run = scenario(1, **dict.fromkeys(SOURCES, "none"), path=path, seconds=45, rate_hz=20)
    assert np.isfinite(run.truth).mean() > 0.9


def test_without_recordings_only_simulated_seeds_are_drawn(monkeypatch):
    monkeypatch.setattr(library, "catalogue", lambda held_out: {})
    assert list(islice(search.seeds(3), 3)) == [4, 6, 8]


def test_changing_one_ingredient_leaves_the_other_readings():
    sound, wrong = (robot(field="sound", wheels=kind).inputs for kind in ("sound", "veer"))
    for name in ("gyro", "accel", "mag", "speed"):
        np.testing.assert_array_equal(sound[name], wrong[name])
    assert np.nanmax(np.abs(sound["turn_rate"] - wrong["turn_rate"])) > 0.002


@pytest.mark.parametrize("mounting", ["aligned", "yawed", "square", "any", "declared"])
def test_the_truth_is_what_the_readings_say_on_any_mounting(mounting):
    run = robot(imu="perfect", field="sound", mounting=mounting)
    parked = run.motion.t < 4
    for found in (errors.ours(run, filter="fqa"), errors.of_vqf(run)):
        assert np.abs([found.tilt[parked], found.from_north[parked]])[:, -1].max() < 0.1


def test_the_truth_breaks_no_property_of_accuracy(broken_by):
    for seed in range(0, 24, 2):
        assert {name for name, _ in broken_by(scenario(seed))} <= {"findings"}


def test_a_source_that_makes_heading_drift_is_caught(broken_by):
    def drift_rad(run):
        return 0.02 * run.motion.t * ("wheels" in run.sources)

    run = robot(wheels="sound")
    harms = {("no_harm", "wheels heading"), ("near_vqf", "heading")}
    assert broken_by(run, drift_rad) == harms | {("honest", "heading")}
    assert broken_by(run, drift_rad, deviation_rad=1.0) == harms


def test_north_counts_only_with_a_source_that_gives_it(broken_by):
    assert not broken_by(robot(wheels="sound"), lambda run: 1.0)
    expected = {("near_vqf", "heading"), ("honest", "heading")}
    assert broken_by(robot(field="sound"), lambda run: 1.0) == expected


def test_a_mounting_that_matters_is_caught(broken_by):
    def drift_rad(run):
        return 0.002 * run.motion.t * (run.mounting_rpy is not None)

    assert broken_by(robot(mounting="any"), drift_rad) == {("mounting", "heading")}


def test_findings_must_name_the_wrong_source_and_no_other(broken_by):
    run = robot(field="sound", heading="bearing")
    assert not broken_by(run, keys=["heading_rejected", "bias_unmeasured"])
    expected = {("findings", "field blamed"), ("findings", "heading missed")}
    assert broken_by(run, keys=["field_disturbed"]) == expected


def test_a_bearing_is_scored_from_the_first_turn_but_doubted_at_once_beside_a_field():
    alone, beside = robot(heading="bearing"), robot(heading="bearing", field="sound")
    t, yaw = alone.motion.t, alone.motion.yaw
    before_turn = t < t[(np.abs(yaw - yaw[0]) > 0.5).argmax()]
    for rows in (windows.heading_rows(beside), windows.honest_heading_rows(alone)):
        assert not rows[before_turn].any()
        assert rows[-1]
    assert windows.honest_heading_rows(beside)[t > 5].all()


def test_the_command_restricts_tabulates_and_replays(tmp_path, capsys):
    table, plot = tmp_path / "runs.csv", tmp_path / "seed.png"
    only = ["--only", "half=simulated", "wheels=veer,skid", "field!=none", "length=usual"]
    main(["--runs", "3", "--csv", str(table), *only])
    assert "Tuning set" in capsys.readouterr().out
    rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
    seeds = {int(row["seed"]) for row in rows}
    assert len(seeds) == 3
    assert all(row["wheels"] in ("veer", "skid") and row["field"] != "none" for row in rows)
    main(["--replay", rows[0]["seed"], "--plot", str(plot)])
    assert f"{rows[0]['subject']} {float(rows[0]['value']):.1f}°" in capsys.readouterr().out
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--only half=simulated wheel=veer", "ingredients"),
        ("--first 1000000", "--held-out"),
        ("--runs -1", "whole number"),
        ("--set gian=1", "gian"),
    ],
)
def test_a_bad_option_is_explained(words, cause, capsys, monkeypatch):
    monkeypatch.setattr(search, "MOST_MISSES", 10)
    with pytest.raises(SystemExit):
        main(words.split())
    assert cause in capsys.readouterr().err.splitlines()[-1]
