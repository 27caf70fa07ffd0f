"""Szczęsna et al. 2017 give each noise as the variance of one sample at 100 Hz."""

from marg_fusion.parameters import Parameter

PUBLISHED_STEP_S = 0.01


def variance_at_100_hz(name: str, default: float, subject: str, unit: str = "") -> Parameter:
    meaning = f"Of {subject} at 100 Hz; scaled to the actual rate"
    return Parameter(f"{name}_variance", default, meaning, unit, 1e-10, 100.0)
