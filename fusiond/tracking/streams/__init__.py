"""An area's streams of readings, each through separate and locate: names, sums and channels."""
