"""Arrays in, an estimate out. Knows nothing of MQTT, clocks or files."""
