"""Motions, sensors and bodies with exact ground truth."""
