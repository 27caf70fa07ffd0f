"""The Allan curve, its five coefficients, and the parameters that follow."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, lfilter
from sensor_cases import miswired, recorded

from marg_fusion import MargFusionError
from marg_fusion.analysis.sensor.allan import allan_curve, coefficients
from marg_fusion.analysis.sensor.noise import NOISE_PARAMETERS, measure_noise, noise_parameters
from marg_fusion.analysis.sensor.readings import Readings
from marg_fusion.recordings import read_recording
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import PERFECT, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RATE_HZ = 50.0


def noise_series(
    duration_s, white_noise, quantization=0.0, bias_instability=0.0, random_walk=0.0, ramp=0.0
):
    """By the spectra of IEEE Std 952."""
    count, random = round(duration_s * RATE_HZ), np.random.default_rng(1)
    hz = np.maximum(np.fft.rfftfreq(count, 1 / RATE_HZ), 1 / duration_s)
    flicker = np.fft.irfft(np.fft.rfft(random.normal(size=count)) / np.sqrt(2 * np.pi * hz))
    return (
        np.sqrt(RATE_HZ) * (white_noise * random.normal(size=count) + bias_instability * flicker)
        + quantization * RATE_HZ * np.diff(random.normal(size=count + 1))
        + random_walk / np.sqrt(RATE_HZ) * np.cumsum(random.normal(size=count))
        + ramp * np.arange(count) / RATE_HZ
    )


def shown(series):
    found = coefficients(allan_curve(series, 1 / RATE_HZ))
    return {name: coefficient.value for name, coefficient in found.items() if coefficient.shown}


def test_the_curve_agrees_with_allantools(shared):
    allantools = pytest.importorskip("allantools")
    recording = read_recording(shared / "data/repoimu/TStick_Test01_Static.csv")
    noise = measure_noise(Readings(recording, {}))
    for sensor in ("gyro", "accel", "mag"):
        for axis, values in zip(noise.sensors[sensor], getattr(recording, sensor).T, strict=True):
            sizes = np.rint(axis.curve.tau_s * noise.rate_hz)
            expected = allantools.oadev(values, 1.0, "freq", sizes)[1]
            assert axis.curve.deviation == pytest.approx(expected, rel=1e-6)
    assert noise.rate_hz == pytest.approx(100.0)


@pytest.mark.parametrize(
    "terms",
    [{}, {"quantization": 0.3}, {"bias_instability": 0.6}, {"random_walk": 0.2}, {"ramp": 0.003}],
)
def test_the_terms_present_are_recovered_and_no_other_is_shown(terms):
    found = shown(noise_series(3600.0, 1.0, **terms))
    assert found.pop("white_noise") == pytest.approx(1.0, rel=0.05)
    assert found == pytest.approx(terms, rel=0.15)


def test_a_term_too_slow_for_the_recording_is_bounded_from_above():
    found = coefficients(allan_curve(noise_series(60.0, 1.0, random_walk=0.02), 1 / RATE_HZ))
    assert not found["random_walk"].shown
    assert 0.02 < found["random_walk"].value < 1.0


def test_filtering_or_repeats_in_the_sensor_do_not_lower_the_white_noise():
    white = noise_series(1200.0, 1.0)
    filtered = lfilter(*butter(2, 5.0, fs=RATE_HZ), white)
    repeated = np.repeat(white.reshape(-1, 4).mean(axis=1), 4)
    for series in (filtered, repeated):
        assert shown(series) == {"white_noise": pytest.approx(1.0, rel=0.05)}


def test_the_parameters_are_in_each_filters_own_terms():
    recording = recorded(motions.still(), 900.0, 50.0, gyro_bias_walk=3e-5, mag_every=2)
    found = noise_parameters(measure_noise(Readings(recording, {})))
    assert found.keys() == NOISE_PARAMETERS.keys()
    assert found.pop("kalman.gyro_bias_walk") == pytest.approx(3e-5, rel=0.2)
    mag_density = 3e-8 * np.sqrt(2) / np.hypot(20e-6, 43e-6)  # Half the readings are left out.
    expected = {
        "kalman.gyro_noise": 1e-4,
        "eqkf.gyro_variance": 1e-6,
        "aeqkf.gyro_variance": 1e-6,
        "aeqkf.accel_variance": 4e-4,
        "aeqkf.mag_variance": 100 * mag_density**2,
    }
    assert found == pytest.approx(expected, rel=0.05)


def test_only_the_longest_rest_is_used_and_no_walk_is_made_up():
    recording = recorded(motions.between(motions.hand_held(), 15.0, 20.0), 80.0)
    with pytest.warns(UserWarning, match="longest rest"):
        noise = measure_noise(Readings(recording, {}))
    assert 20.0 < noise.start_s < 23.0
    found = noise_parameters(noise)
    assert found["kalman.gyro_noise"] == pytest.approx(1e-4, rel=0.05)
    assert "kalman.gyro_bias_walk" not in found


def test_a_noiseless_sensor_gives_no_parameters():
    recording = simulate(motions.still((0.1, 0.2, 0.3)), 20.0, sensor=PERFECT)
    assert noise_parameters(measure_noise(Readings(recording, {}))) == {}


STILL = recorded(motions.still())


@pytest.mark.parametrize(
    ("recording", "reason"),
    [
        (recorded(), "still for only"),
        (recorded(motions.spin((0.0, 0.0, 0.3))), "still for only"),
        (recorded(motions.still(), 0.4), "still for only"),
        (miswired(STILL), "doctor"),
        (replace(STILL, t=0.0 * STILL.t), "--rate"),
    ],
)
def test_what_is_not_rest_in_si_units_is_refused(recording, reason):
    with pytest.raises(MargFusionError, match=reason):
        measure_noise(Readings(recording, {}))
