# VectorNav VN-100, VN-200 and VN-300.
/**:
  ros__parameters:
    protocol: vectornav
    baud: 115200
    # A VN-100 ships with ASCII readings at 40 Hz and no clock. true stores a binary output as well.
    configure: false
    configure_rate: 100  # A divisor of 800; of 400 for a VN-300.
