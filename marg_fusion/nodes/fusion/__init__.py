"""fusion_node: one IMU's readings in, its orientation out."""
