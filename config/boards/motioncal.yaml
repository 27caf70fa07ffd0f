# Sketches that print MotionCal's Raw: lines or Adafruit's Uni: lines.
/**:
  ros__parameters:
    protocol: motioncal
    baud: 115200
    board_mag_axes: 'x,y,z'  # These sketches do not align the magnetometer with the other sensors.
