"""What the daemon shows over HTTP: health, metrics, the API and the map. All of it only reads."""
