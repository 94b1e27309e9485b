"""MQTT, for Home Assistant. `settings` loads no MQTT library, so any start may import it."""
