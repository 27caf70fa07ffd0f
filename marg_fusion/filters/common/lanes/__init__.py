"""Heading and gyro bias as a Gaussian sum: Kalman filters, or lanes, that trust different sources.

It is multiple hypothesis tracking (Reid 1979). Lanes run apart and are weighed by their evidence.
For each source one lane is kept that has never used it, as in solution separation, so refuting a
source withdraws all that it did. Costs are negative log probabilities, in nats.
"""
