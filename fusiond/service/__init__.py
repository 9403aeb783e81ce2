"""asyncio and the outside world: MQTT, HTTP, stored state."""
