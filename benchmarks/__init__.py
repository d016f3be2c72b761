"""Benchmarks against peers, scores on test lines, and the published experiments."""
