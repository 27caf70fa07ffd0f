"""What a recording tells about its sensor: faults, calibration and noise."""
