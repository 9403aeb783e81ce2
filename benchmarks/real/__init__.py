"""Accuracy and speed on real measurements."""
