"""Tracks, switching and broken sensors on simulated sites: `python -m benchmarks.tracking`."""
