"""A simulated fleet of sensors."""
