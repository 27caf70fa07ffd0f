"""The work of every sample: turning the attitude, and easing corrections into the output."""
