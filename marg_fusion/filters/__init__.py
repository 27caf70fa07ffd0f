"""The filters, by name. Each is one file with a `Kernel` subclass and a `SPEC`."""

from marg_fusion.filters import fqa, madgwick
from marg_fusion.filters.spec import FilterSpec

FILTERS: dict[str, FilterSpec] = {
    "madgwick": madgwick.SPEC,
    "fqa": fqa.SPEC,
}

DEFAULT_FILTER = "madgwick"
