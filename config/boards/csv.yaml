# A home-made board that prints one row of numbers for each sample.
/**:
  ros__parameters:
    protocol: csv
    baud: 115200
    csv:
      # Add t for the board's clock. mx, my and mz are optional; -ax negates and _ ignores a field.
      columns: 'ax,ay,az,gx,gy,gz,mx,my,mz'
      separator: ','  # Or ';', space, tab.
      prefix: ''
      accel_unit: m/s^2  # Or g, mg.
      gyro_unit: rad/s  # Or deg/s.
      mag_unit: uT  # Or T, nT, gauss, milligauss.
      time_unit: ms  # Or us, s.
      # For raw counts: the size of one count, in the unit above.
      accel_scale: 1.0
      gyro_scale: 1.0
      mag_scale: 1.0
