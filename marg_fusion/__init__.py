"""Orientation from gyroscope, accelerometer and magnetometer readings. Needs no ROS."""

from marg_fusion.errors import MargFusionError
from marg_fusion.filters import FILTERS
from marg_fusion.pipeline.batch import create_filter, fuse
from marg_fusion.pipeline.estimate import Estimate

__all__ = ["FILTERS", "Estimate", "MargFusionError", "create_filter", "fuse"]
