"""Stamps, bad samples, calibration and frames around any filter."""
