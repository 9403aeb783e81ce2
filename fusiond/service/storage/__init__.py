"""What the daemon writes to disk."""
