// An ESP32 that calls streamstage:  streamstage run tcp-listen:0.0.0.0:7000
// Copy this file, esp32_wifi.h, esp32_sampling.h, bridge.c and bridge.h into a folder called
// WifiCaller.
// It has run only against stand-ins on a computer, and was never compiled for an ESP32.
// Unplug the USB cable before anyone wears it.
// SPDX-License-Identifier: BSD-3-Clause

#include "esp32_wifi.h"

const char NETWORK[] = "your network";
const char PASSWORD[] = "its password";
const char COMPUTER[] = "192.168.1.10";  // where streamstage runs
const uint16_t PORT = 7000;

void setup() {
  joinNetwork(NETWORK, PASSWORD);
  startSampling();
}

void loop() {
  if (!onNetwork()) {
    return;
  }
  if (host.connected()) {
    sendNextFrame();
  } else if (host.connect(COMPUTER, PORT)) {
    greetHost();
  } else {
    delay(500);
  }
}
