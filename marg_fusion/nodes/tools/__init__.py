"""The ROS side of the commands, tests and benchmarks: playing, recording and the demo."""
