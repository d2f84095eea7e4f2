"""A stream of samples: buffering, order, several antennas, and advice on what is heard."""
