"""Serial boards without ROS: ports, detection, stamps and the emulator."""
