# SparkFun Razor boards with the Razor AHRS firmware.
/**:
  ros__parameters:
    protocol: razor
    baud: 57600
    razor:
      format: binary  # text rounds an M0's gyro to 0.01 rad/s.
      board: auto  # classic for SEN-10125, SEN-10736 and Sensor Sticks; m0 for SEN-14001.
      tesla_per_count: 1.0e-7  # Right for the M0, unconfirmed for the others.
