"""Stage 5: the filter itself, and what keeps it running."""
