"""body_node: one IMU on each segment in, a skeleton's frames out."""
