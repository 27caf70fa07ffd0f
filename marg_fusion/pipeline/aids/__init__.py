"""Stage 4: wheels, GNSS and a given heading, from their messages to the filter's channels."""
