"""Samples, and the clocks and batches that turn them into windows."""
