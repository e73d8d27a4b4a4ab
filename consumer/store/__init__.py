"""Reads and writes Redis: the published results, the checkpoints and the lease."""
