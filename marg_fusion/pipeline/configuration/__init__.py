"""What sets a pipeline up: its parameters, their files and the robot's static transforms."""
