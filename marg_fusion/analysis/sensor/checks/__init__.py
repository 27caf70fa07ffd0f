"""The checks of `doctor`, each of which gives verdicts."""
