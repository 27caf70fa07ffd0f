# Xsens MTi.
/**:
  ros__parameters:
    protocol: xsens
    baud: 115200
    # As shipped it sends no sensor readings. true adds them to its outputs, at this rate.
    configure: false
    configure_rate: 100
    sole_reader: false  # true lets configure turn NMEA output off.
    xsens:
      tesla_per_unit: 5.0e-5  # Unconfirmed: 1 is the field in which the board was calibrated.
