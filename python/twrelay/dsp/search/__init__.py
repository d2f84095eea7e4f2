"""Where might a burst be? From samples to candidates."""
