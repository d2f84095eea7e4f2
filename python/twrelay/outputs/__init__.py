"""Writing files safely: never half of one, never over another's, and not cut short by Ctrl-C."""
