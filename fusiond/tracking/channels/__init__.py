"""Which of an area's frequency channels are worth following."""
