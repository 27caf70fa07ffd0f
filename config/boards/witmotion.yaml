# WitMotion WT901, JY901 and HWT905.
/**:
  ros__parameters:
    protocol: witmotion
    baud: 0  # 9600 on bare modules, 115200 on cased ones.
    # The datasheet draws x to the right and y forward; 'y,-x,z' makes that forward, left, up.
    board_axes: 'x,y,z'
    board_mag_axes: 'x,y,z'  # Unconfirmed for some models.
    # true adds the needed outputs and stores the rate (10 Hz as shipped) and a bandwidth to suit.
    configure: false
    configure_rate: 100  # 10, 20, 50, 100 or 200; 9600 baud carries 20 at most.
    witmotion:
      tesla_per_count: 0.0  # 0 asks the board for its chip.
      gyro_range: 2000.0
      accel_range: 16.0
      stop_gyro_zeroing: false
