"""Autopilots' logs. Each has a file for its format, and one for what its messages mean."""
