# x-io x-IMU3.
/**:
  ros__parameters:
    protocol: ximu3
    baud: 115200
    board_axes: 'x,y,z'  # Their directions in the housing are unconfirmed.
    # true stores the rate in the board, which sends 50 Hz as shipped.
    configure: false
    configure_rate: 100  # A divisor of 400.
    ximu3:
      tesla_per_unit: 5.0e-5  # 1 is the field in which the board was calibrated.
