"""The tilt filter of Rizun 2008, with heading and gyro bias added."""

from marg_fusion.filters.wiener.filter import SPEC

__all__ = ["SPEC"]
