"""One motion, to be written in other programs' layouts."""

import numpy as np
from bag_support import waved
from numpy.testing import assert_allclose

G = 9.80665
MOTION = waved(4.0)
GYRO, ACCEL, MAG = MOTION.gyro, MOTION.accel, MOTION.mag
MS = np.arange(len(GYRO)) * 10
FREE = np.random.default_rng(0).normal(0, 0.3, ACCEL.shape)  # As if gravity were taken out.
PLAIN = "gx,gy,gz,ax,ay,az"


def save(path, header, *columns, separator=",", titles=""):
    """A column is an array of one or two dimensions, a list of cells, or one cell for all rows."""
    count = max(len(column) for column in columns if not isinstance(column, str))
    cells = []
    for column in columns:
        table = np.array([column] * count if isinstance(column, str) else column)
        cells += [[str(cell) for cell in own] for own in table.reshape(count, -1).T.tolist()]
    lines = [header.replace(",", separator)] * bool(header)
    lines += [separator.join(row).replace("nan", "") for row in zip(*cells, strict=True)]
    path.parent.mkdir(exist_ok=True, parents=True)
    path.write_text(titles + "\n".join(lines) + "\n", encoding="utf-8")
    return path


def clock(layout, start_ms=12 * 3_600_000):
    """`layout` formats hours, minutes, seconds and milliseconds."""
    times = (start_ms + MS).tolist()
    return [
        layout.format(t // 3_600_000 % 24, t // 60_000 % 60, t // 1000 % 60, t % 1000)
        for t in times
    ]


def assert_motion(recording, rows=slice(None)):
    assert_allclose(recording.t - recording.t[0], MS[rows] / 1e3, atol=1e-6)
    assert_allclose(recording.gyro, GYRO[rows], atol=1e-5)
    assert_allclose(recording.accel, ACCEL[rows], atol=1e-5)
