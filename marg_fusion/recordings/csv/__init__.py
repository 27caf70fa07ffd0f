"""Text tables, in and out."""
