"""The messages that sensors publish, one decoder a file."""
