"""The way to and from MQTT brokers."""
