"""The running areas: their samples coming in, and their solves."""
