"""Stage 3: slow checks of units, axes and mounting. They note findings and change nothing."""
