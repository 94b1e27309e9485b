// What the two Wi-Fi sketches share.
// SPDX-License-Identifier: BSD-3-Clause
#pragma once

#include <WiFi.h>

#include "esp32_sampling.h"

static WiFiClient host;

static void joinNetwork(const char *name, const char *password) {
  WiFi.mode(WIFI_STA);
  WiFi.setSleep(false);  // a sleeping modem holds packets back
  WiFi.setAutoReconnect(true);
  WiFi.begin(name, password);
}

// Returns false while the board is off the network, which it then tries to join again.
static bool onNetwork() {
  static uint32_t tried;
  if (WiFi.status() == WL_CONNECTED) {
    tried = millis();
    return true;
  }
  host.stop();
  if (millis() - tried > 15000) {  // the core gives up by itself after some kinds of failure
    tried = millis();
    WiFi.reconnect();
  }
  delay(100);
  return false;
}

static void greetHost() {
  host.setNoDelay(true);  // Nagle's algorithm would hold frames back
  host.write(description.bytes, description.length);
}

static void sendNextFrame() {
  Frame frame;
  if (nextFrame(&frame) && host.write(frame.bytes, frame.length) != frame.length) {
    host.stop();
  }
}
