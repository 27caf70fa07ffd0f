# VectorNav VN-100, VN-200 and VN-300.
/**:
  ros__parameters:
    protocol: vectornav
    baud: 115200
    # A VN-100 ships with text at 40 Hz. true stores the rate of the output that it has.
    configure: false
    configure_rate: 100  # 115200 baud carries text at 50 Hz, and binary at 200.
    sole_reader: false  # true lets configure replace the text by a binary output with a clock.
