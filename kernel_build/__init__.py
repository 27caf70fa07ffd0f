"""Compiles the per-sample code with Cython, from the same files that run as plain Python."""
