"""From the aids' messages to the pipeline's readings, without ROS: alike for a node and a bag."""
