# HiPNUC modules.
/**:
  ros__parameters:
    protocol: hipnuc
    baud: 115200
    board_axes: 'x,y,z'  # Unconfirmed by model; 'y,-x,z' if x points right and y forward.
    # true adds packet 0x91 to its outputs, and stores this rate.
    configure: false
    configure_rate: 100
    hipnuc:
      commands: log  # at for older firmware.
