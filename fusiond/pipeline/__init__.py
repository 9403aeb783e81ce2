"""Samples to windows to reports. No I/O, and time is an argument."""
