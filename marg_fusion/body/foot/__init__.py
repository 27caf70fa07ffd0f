"""The path of a foot, by zero-velocity updates."""
