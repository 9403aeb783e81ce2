"""The trials of the paper, on one window at a time."""
