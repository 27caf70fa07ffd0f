"""What the magnetometer aid knows of the field: its readings, and the course of a disturbance."""
