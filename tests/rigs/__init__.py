"""Simulated traffic with its truth and its scores, for the tests and the benchmarks."""
