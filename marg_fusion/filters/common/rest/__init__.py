"""Tells rest from motion, and measures the gyro bias at rest. Every filter has a detector."""
