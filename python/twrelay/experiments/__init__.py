"""Runs on radios, with their logs and recordings."""
