"""Bytes to samples, and reports to bytes."""
