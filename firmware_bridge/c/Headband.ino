// One channel of EEG from an analogue front end on A0, sent to streamstage.
// Copy this file, bridge.c and bridge.h into a folder called Headband, and upload the sketch.
// Never wire a person to a computer that is on mains power, unless through a USB isolator.
// SPDX-License-Identifier: BSD-3-Clause

#include "bridge.h"

const uint32_t RATE = 250;  // must divide 1,000,000, or the true rate differs from the stated one
const uint32_t PERIOD = 1000000UL / RATE;
const uint8_t BITS = 10;

// Set these three for your front end.
const uint32_t PICOVOLTS_PER_COUNT = 0;   // 1e12 * reference volts / 2^BITS / gain; 0 if unknown
const uint16_t HIGH_PASS_MILLIHERTZ = 0;  // 160 for a corner at 0.16 Hz; 0 if unknown
const int LEAD_OFF_PIN = -1;              // a pin that is high while the electrode is off, or -1

bridge_sender sender;
uint32_t due;

void writeSerial(const uint8_t *bytes, size_t count, void *) {
  Serial.write(bytes, count);
}

void setup() {
  Serial.begin(115200);
  if (LEAD_OFF_PIN >= 0) {
    pinMode(LEAD_OFF_PIN, INPUT);
  }
  bridge_config config = {};
  config.channels = 1;
  config.bits = BITS;
  config.rate_millihertz = RATE * 1000;
  config.picovolts_per_count = PICOVOLTS_PER_COUNT;
  config.high_pass_millihertz = HIGH_PASS_MILLIHERTZ;
  config.samples_per_frame = 10;  // 35 bytes, which an Uno's transmit buffer takes without waiting
  config.labels = "Fpz";
  bridge_init(&sender, &config, writeSerial, NULL);
  due = micros();
}

void loop() {
  // The difference stays right when micros() wraps, as it does every 72 minutes.
  int32_t late = (int32_t)(micros() - due);
  if (late < 0) {
    return;
  }
  uint32_t missed = (uint32_t)late / PERIOD;
  due += (missed + 1) * PERIOD;
  int32_t value = analogRead(A0) - (1L << (BITS - 1));

  bridge_skip(&sender, missed);
  bridge_set_lead_off(&sender, LEAD_OFF_PIN >= 0 && digitalRead(LEAD_OFF_PIN) == HIGH);
  bridge_push(&sender, &value);
}
