"""Measurements of accuracy, speed and memory: `python -m benchmarks.NAME --help`."""
