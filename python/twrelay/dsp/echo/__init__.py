"""The own echo under any payload: its model, whose burst it is, and its cancelling."""
