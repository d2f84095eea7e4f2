"""A user's own pair and estimator: found by name, sent to workers, and stored."""
