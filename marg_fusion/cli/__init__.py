"""The `marg-fusion` command: one module for each of its commands."""
