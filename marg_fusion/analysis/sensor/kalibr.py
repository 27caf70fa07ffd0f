"""The imu.yaml that Kalibr takes. Its four figures also serve OpenVINS, VINS and ORB-SLAM3."""

import math
import warnings
from pathlib import Path

import numpy as np
import yaml

from marg_fusion.analysis.sensor.noise import Noise
from marg_fusion.analysis.sensor.readings import Unsupported
from marg_fusion.output_files import head_of, writing

_TITLE = "# IMU noise for Kalibr, measured at rest by marg-fusion allan"
# Key: the sensor, the term and its unit. All are continuous-time densities.
_FIGURES = {
    "accelerometer_noise_density": ("accel", "white_noise", "m/s^2/sqrt(Hz)"),
    "accelerometer_random_walk": ("accel", "random_walk", "m/s^3/sqrt(Hz)"),
    "gyroscope_noise_density": ("gyro", "white_noise", "rad/s/sqrt(Hz)"),
    "gyroscope_random_walk": ("gyro", "random_walk", "rad/s^2/sqrt(Hz)"),
}


def write_kalibr(path: Path, noise: Noise, topic: str) -> None:
    lines = [
        f"{_TITLE}, over {noise.duration_s:.0f} s.",
        "# Motion and temperature add errors: for a cheap IMU, try up to ten times these figures.",
    ]
    bounded = []
    for key, (sensor, term, unit) in _FIGURES.items():
        if (value := noise.pooled(sensor, term)) is None:
            limits = [axis.coefficients[term].value for axis in noise.sensors.get(sensor, [])]
            value = math.sqrt(np.mean(np.square(limits or math.nan)))
            unit += "; only an upper limit"
            bounded.append(key)
        if not 0.0 < value < math.inf:
            raise Unsupported(
                f"the recording shows no noise of the {key.partition('_')[0]}, and Kalibr's file "
                "needs both sensors'; record both, or leave out --kalibr"
            )
        lines.append(f"{key}: {value:.3e}  # {unit}")
    lines += [
        yaml.safe_dump({"rostopic": topic}).strip(),
        f"update_rate: {noise.rate_hz:.1f}  # Hz",
    ]
    if bounded:
        warnings.warn(
            f"{path} has only upper limits for {' and '.join(bounded)}; a random walk shows after "
            "some three hours of rest",
            stacklevel=2,
        )
    with writing(path, lambda old: head_of(old).startswith(_TITLE.encode())) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
