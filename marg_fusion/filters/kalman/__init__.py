"""The default filter: an error-state Kalman filter and its aids."""

from marg_fusion.filters.kalman.filter import SPEC

__all__ = ["SPEC"]
