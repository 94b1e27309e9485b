"""The serial protocols of `firmware_bridge`: on a port, over TCP, or over Bluetooth LE."""
