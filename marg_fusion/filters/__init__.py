"""The filters, by name. Each is a file or a folder with a `Kernel` subclass and a `SPEC`."""

from marg_fusion.filters import (
    adaptive_gain,
    aeqkf,
    complementary,
    eqkf,
    fqa,
    kalman,
    madgwick,
    wiener,
)
from marg_fusion.filters.spec import FilterSpec

FILTERS: dict[str, FilterSpec] = {
    "kalman": kalman.SPEC,
    "madgwick": madgwick.SPEC,
    "adaptive_gain": adaptive_gain.SPEC,
    "wiener": wiener.SPEC,
    "complementary": complementary.SPEC,
    "eqkf": eqkf.SPEC,
    "aeqkf": aeqkf.SPEC,
    "fqa": fqa.SPEC,
}

DEFAULT_FILTER = "kalman"
