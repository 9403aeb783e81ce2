"""Scores fusiond on every simulated scene and real set, beside the simplest baseline."""
