"""Heading and the bias about the vertical. It reads what `tilt` found, and cannot move it."""
