"""What corrects `kalman`: one file for each source of information."""
