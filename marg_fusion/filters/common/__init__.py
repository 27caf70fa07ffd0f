"""Scalar algebra, and the parts that several filters or the pipeline share."""
