"""Host time for each sample, from a board's clock or from counting."""
