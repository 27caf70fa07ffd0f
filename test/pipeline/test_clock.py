"""The clock's short cut for even stamps."""

import numpy as np
import pytest

from marg_fusion.pipeline.findings.tally import FaultLog
from marg_fusion.pipeline.stamps.clock import Clock


@pytest.mark.parametrize("jitter", [0.0, 0.05, 0.1])
def test_it_changes_nothing(jitter):
    random = np.random.default_rng(0)
    steps = 0.01 * (1.0 + jitter * random.normal(size=12_000))
    steps[1000::1000] = [0.0, -0.02, -3.0, 0.1, 3.0, 60.0, 1e-5, 0.02, -0.005, 0.5, 0.0]
    t = np.cumsum(steps)
    t[4500], t[7500:7600] = np.nan, t[7500]
    quick, thorough = Clock(FaultLog()), Clock(FaultLog())
    even = 0
    for stamp in t.tolist():
        even += quick.is_even
        assert quick.advance(stamp, False) == thorough._examine(stamp, False)
        assert (quick.gap_s, quick.jumped) == (thorough.gap_s, thorough.jumped)
    assert quick.log.counts == thorough.log.counts
    assert even > 0.3 * len(t)
