"""The files that are compiled also run as plain Python, with the same results."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import marg_fusion
from marg_fusion import FILTERS, create_filter
from marg_fusion.pipeline.compiled import COMPILED
from marg_fusion.simulation import motions
from marg_fusion.simulation.simulator import Sensor, field_offset, simulate

PROGRAM = """
import sys
sys.modules["marg_fusion.pipeline._kernels"] = None  # An editable install may offer its own.
import numpy as np
from marg_fusion import FILTERS, create_filter
from marg_fusion.pipeline.compiled import COMPILED
assert not COMPILED
results = {}
for case, rows in np.load("in.npz").items():
    for name in FILTERS:
        estimate = create_filter(name).run(rows[:, 0], rows[:, 1:4], rows[:, 4:7], rows[:, 7:])
        results[f"{case} {name}"] = np.c_[
            estimate.orientation, estimate.gyro_bias, estimate.covariance.reshape(-1, 9)
        ]
    aids = np.load("aids.npz")[case]
    given = {"speed": aids[:, 0], "turn_rate": aids[:, 1], "heading": aids[:, 2]}
    estimate = create_filter(platform="ground").run(
        rows[:, 0], rows[:, 1:4], rows[:, 4:7], rows[:, 7:], velocity=aids[:, 3:], **given
    )
    results[f"{case} aided"] = estimate.orientation
np.savez("out.npz", **results)
"""


def eventful_rows():
    """Rest, motion that clips the gyro, a disturbance, a slow magnetometer, a gap and a NaN."""
    motion = motions.between(motions.hand_held(frequency_hz=0.5), 2.5)
    sensor = Sensor(gyro_bias=(0.02, -0.01, 0.03), gyro_range=4.0, mag_every=2)
    rows = np.column_stack(
        simulate(motion, 10, 100, sensor, field_offset((2e-5, 0, 0), 6, 8)).samples
    )
    rows[450, 1:7] = np.nan
    return np.delete(rows, slice(500, 520), axis=0)


def junk_rows():
    random = np.random.default_rng(0)
    shape = (1500, 10)
    choices = [
        random.normal(size=shape) * 10.0 ** random.integers(-300, 300, shape),
        random.uniform(-80, 80, shape),
        random.uniform(-10, 10, shape),
        random.choice([0.0, 0.0, np.nan, np.inf, 9.81, 1e-14], shape),
    ]
    rows = np.choose(random.integers(0, 4, (1500, 1)), choices)
    rows[500:, 0] = np.arange(1000) / 20
    return rows


def mild_aids():
    aids = np.random.default_rng(0).normal(0.0, 0.05, (len(eventful_rows()), 6))
    aids[np.arange(len(aids)) % 7 > 0] = np.nan
    return aids


@pytest.fixture(scope="module")
def uncompiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uncompiled")
    source = Path(marg_fusion.__file__).parent
    shutil.copytree(source, folder / "marg_fusion", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    np.savez(folder / "in.npz", eventful=eventful_rows(), junk=junk_rows())
    np.savez(folder / "aids.npz", eventful=mild_aids(), junk=junk_rows()[::-1, 1:7])
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=folder, check=True)
    return dict(np.load(folder / "out.npz"))


@pytest.mark.parametrize("name", FILTERS)
def test_compiled_and_uncompiled_agree(uncompiled, name):
    if not COMPILED:
        pytest.skip("the kernels are not compiled: that needs a C compiler and Cython")
    rows = eventful_rows()
    estimate = create_filter(name).run(rows[:, 0], rows[:, 1:4], rows[:, 4:7], rows[:, 7:])
    compiled = np.c_[estimate.orientation, estimate.gyro_bias, estimate.covariance.reshape(-1, 9)]
    np.testing.assert_allclose(uncompiled[f"eventful {name}"], compiled, atol=1e-7)


@pytest.mark.parametrize("name", FILTERS)
def test_junk_raises_nothing_where_python_is_stricter_than_c(uncompiled, name):
    results = uncompiled[f"junk {name}"]
    assert np.isfinite(results).all()
    np.testing.assert_allclose(np.linalg.norm(results[:, :4], axis=1), 1.0, atol=1e-9)


def test_the_same_holds_with_aids(uncompiled):
    rows, aids = eventful_rows(), mild_aids()
    given = {"speed": aids[:, 0], "turn_rate": aids[:, 1], "heading": aids[:, 2]}
    estimate = create_filter(platform="ground").run(
        rows[:, 0], rows[:, 1:4], rows[:, 4:7], rows[:, 7:], velocity=aids[:, 3:], **given
    )
    np.testing.assert_allclose(uncompiled["eventful aided"], estimate.orientation, atol=1e-7)
    assert np.isfinite(uncompiled["junk aided"]).all()
