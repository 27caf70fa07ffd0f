"""The measurements of tilt, one a file.

Each makes scalar measurements in the same steps: Jacobian, innovation, noise variance, update.
"""
