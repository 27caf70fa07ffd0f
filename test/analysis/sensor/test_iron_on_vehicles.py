"""`calibrate` on real drives and flights, by the measure of `benchmarks.iron`."""

import pytest

pytest.importorskip("vqf")
pytest.importorskip("imufusion")

from benchmarks import compass, field, iron

pytestmark = pytest.mark.usefixtures("shared")


def case(name, folder="field"):
    if not (found := field.drives(name, folder)):
        pytest.skip(f"no recording {name}")
    return compass.as_recorded(found[0])


def test_an_ordinary_drive_shows_a_cars_own_iron():
    outcome = iron.run(case("boston-2024_drive", "compass"))
    assert outcome.after_deg < 11.0 < 60.0 < outcome.before_deg


@pytest.mark.parametrize("name", ["wid_mru-trial00", "inertialnav-plane_apm"])
def test_added_iron_is_taken_off_again(name):
    recorded = case(name)
    outcome = iron.run(iron.with_iron(recorded))
    assert outcome.after_deg < iron.compass_error_deg(recorded, {}) + 1.0 < outcome.before_deg / 5


# A narrow turn in an uneven field, a disturbed drive, and a flight with a wandering field.
@pytest.mark.parametrize("name", ["wid_mru-trial09", "wid_mru-trial07", "inertialnav-plane_px4"])
def test_a_calibrated_sensor_is_not_made_worse(name):
    outcome = iron.run(case(name))
    assert outcome.after_deg <= outcome.before_deg
