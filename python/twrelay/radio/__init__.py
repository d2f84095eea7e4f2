"""Whole experiments, wired from the blocks."""
