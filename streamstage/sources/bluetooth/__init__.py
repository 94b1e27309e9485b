"""What sources over Bluetooth LE share. bleak is loaded only when a device is looked for."""
