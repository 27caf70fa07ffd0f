"""serial_bridge: a serial board's bytes in, Imu and MagneticField messages out."""
