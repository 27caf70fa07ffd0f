# A 6-axis IMU. Yaw starts at initial_yaw and drifts; keep the sensor still for the first seconds.
/**:
  ros__parameters:
    use_mag: false
    initial_yaw: 0.0
    remove_gyro_bias: true
