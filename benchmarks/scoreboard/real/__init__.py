"""The cases that are set on real measurements."""
