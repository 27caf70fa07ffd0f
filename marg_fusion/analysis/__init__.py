"""Work on whole recordings. It needs no ROS."""
