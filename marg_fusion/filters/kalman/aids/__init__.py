"""The sources of information, one a file.

Each makes scalar measurements in the same steps: Jacobian, innovation, noise variance, update.
"""
