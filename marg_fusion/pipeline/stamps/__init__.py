"""Stage 1: stamps become integration steps. Nothing here changes a reading."""
