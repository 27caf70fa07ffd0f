"""Stage 6: what comes out, in the user's frame."""
