// An ESP32 that sends over Bluetooth LE:  streamstage run ble:Headband
// Copy this file, esp32_sampling.h, bridge.c and bridge.h into a folder called Bluetooth.
// It has run only against stand-ins on a computer, and was never compiled for an ESP32.
// Unplug the USB cable before anyone wears it.
// SPDX-License-Identifier: BSD-3-Clause

#include <BLE2902.h>
#include <BLEDevice.h>
#include <BLEServer.h>

#include "esp32_sampling.h"

const char NAME[] = "Headband";  // give each board its own

// The Nordic UART service. The host never writes to a bridge, so one characteristic is enough.
const char UART_SERVICE[] = "6e400001-b5a3-f393-e0a9-e50e24dcca9e";
const char TO_HOST[] = "6e400003-b5a3-f393-e0a9-e50e24dcca9e";

BLEServer *server;
BLECharacteristic *outlet;
bool wasConnected;

void setup() {
  BLEDevice::init(NAME);
  BLEDevice::setMTU(247);
  server = BLEDevice::createServer();
  BLEService *service = server->createService(UART_SERVICE);
  outlet = service->createCharacteristic(TO_HOST, BLECharacteristic::PROPERTY_NOTIFY);
  outlet->addDescriptor(new BLE2902());
  service->start();
  server->getAdvertising()->addServiceUUID(UART_SERVICE);
  server->getAdvertising()->setScanResponse(true);  // the name has no room beside the service
  server->startAdvertising();
  startSampling();
}

void loop() {
  if (server->getConnectedCount() == 0) {
    delay(100);
    if (wasConnected) {
      wasConnected = false;
      server->startAdvertising();
    }
    return;
  }
  wasConnected = true;
  Frame frame;
  if (!nextFrame(&frame)) {
    return;
  }
  // What does not fit a notification would be cut off.
  size_t mtu = server->getPeerMTU(server->getConnId());
  size_t room = mtu > 23 ? mtu - 3 : 20;
  for (size_t at = 0; at < frame.length; at += room) {
    outlet->setValue(frame.bytes + at, frame.length - at < room ? frame.length - at : room);
    outlet->notify();
    delay(5);  // the stack drops notifications that come too fast
  }
}
