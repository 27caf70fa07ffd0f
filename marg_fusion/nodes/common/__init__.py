"""What the nodes share: starting and spinning, parameters, topics, raw messages and diagnostics."""
