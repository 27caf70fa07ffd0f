# CEVA BNO080, BNO085 and BNO086, strapped for UART-SHTP: PS1 high, PS0 low.
/**:
  ros__parameters:
    protocol: bno08x
    baud: 3000000  # The board has no other.
    bno08x:
      rate: 100  # The gyro gives 400 at most. Nothing is stored in the board.
