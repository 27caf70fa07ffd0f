"""What tilt and heading share: preintegrated readings, the gyro's model and Kalman arithmetic."""
