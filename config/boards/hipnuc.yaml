# HiPNUC modules.
/**:
  ros__parameters:
    protocol: hipnuc
    baud: 115200
    board_axes: 'x,y,z'  # Unconfirmed by model; 'y,-x,z' if x points right and y forward.
    # true stores this rate.
    configure: false
    configure_rate: 100
    sole_reader: false  # true lets configure add packet 0x91 beside other outputs.
    hipnuc:
      commands: log  # at for older firmware.
