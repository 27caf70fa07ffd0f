"""Stage 3: slow checks of units and axes. They read blocks, note findings and change nothing."""
