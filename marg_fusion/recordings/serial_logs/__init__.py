"""What a board sent, as a terminal or `cat` saved it."""
