"""Mean RMS errors on the real recordings of BROAD (Laidig, Caruso, Cereatti and Seel 2021)."""

from functools import cache

import numpy as np
import pytest

from marg_fusion import FILTERS, fuse
from marg_fusion.analysis.scoring import Score, score


@pytest.fixture(scope="module")
def mean_score(broad):
    @cache
    def run(name, **parameters):
        scores = [
            score(fuse(*x.samples, filter=name, **parameters).orientation, x.truth, x.moving)
            for x in broad.values()
        ]
        return Score(*np.mean(scores, axis=0))

    return run


def test_wiener_is_within_a_degree_of_inclination(mean_score):
    assert mean_score("wiener").inclination_deg <= 1.0


@pytest.mark.parametrize("name", [name for name in FILTERS if name != "fqa"])
def test_every_fusing_filter_beats_fqa(mean_score, name):
    assert np.less(mean_score(name), mean_score("fqa")).all()


def test_madgwick_is_as_good_as_imu_filter_madgwick(mean_score):
    as_published = mean_score("madgwick", rest_bias=False)
    assert mean_score("madgwick").total_deg < as_published.total_deg <= 4.9
