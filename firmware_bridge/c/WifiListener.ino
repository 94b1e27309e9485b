// An ESP32 that waits for streamstage to call it:  streamstage run tcp:ADDRESS:7000
// It prints its ADDRESS on the serial monitor. Copy this file, esp32_wifi.h, esp32_sampling.h,
// bridge.c and bridge.h into a folder called WifiListener.
// It has run only against stand-ins on a computer, and was never compiled for an ESP32.
// Unplug the USB cable before anyone wears it.
// SPDX-License-Identifier: BSD-3-Clause

#include "esp32_wifi.h"

const char NETWORK[] = "your network";
const char PASSWORD[] = "its password";
const uint16_t PORT = 7000;

WiFiServer server(PORT);
bool announced;

void setup() {
  Serial.begin(115200);
  joinNetwork(NETWORK, PASSWORD);
  server.begin();
  startSampling();
}

void loop() {
  if (!onNetwork()) {
    announced = false;
    return;
  }
  if (!announced) {
    announced = true;
    Serial.println(WiFi.localIP());
  }
  // The newest call wins, since a connection that has died looks as if it were still there.
  if (server.hasClient()) {
    host.stop();
    host = server.accept();
    greetHost();
  }
  if (host.connected()) {
    sendNextFrame();
  } else {
    delay(20);
  }
}
