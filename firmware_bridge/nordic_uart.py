"""The Nordic UART service, which carries a serial protocol over Bluetooth LE, cut anywhere."""

SERVICE = "6e400001-b5a3-f393-e0a9-e50e24dcca9e"
TO_DEVICE = "6e400002-b5a3-f393-e0a9-e50e24dcca9e"
FROM_DEVICE = "6e400003-b5a3-f393-e0a9-e50e24dcca9e"
SMALLEST_PACKET = 20
"""Bytes that every link carries in one write or notification."""
