// One channel of EEG from an analogue front end on A0 of an ESP32, as a queue of bridge frames.
// A timer takes the samples, so a radio that stalls does not disturb them.
// SPDX-License-Identifier: BSD-3-Clause
#pragma once

#include <Arduino.h>
#include <esp_timer.h>

#include "bridge.h"

const uint32_t RATE = 250;  // must divide 1,000,000, or the true rate differs from the stated one
const uint32_t PERIOD = 1000000UL / RATE;
const uint8_t BITS = 12;
const int EEG_PIN = A0;  // must be on ADC1, since Wi-Fi takes ADC2

// Set these two for your front end.
const uint32_t PICOVOLTS_PER_COUNT = 0;   // 1e12 * reference volts / 2^BITS / gain; 0 if unknown
const uint16_t HIGH_PASS_MILLIHERTZ = 0;  // 160 for a corner at 0.16 Hz; 0 if unknown

const int QUEUED_FRAMES = 130;  // five seconds, in 35 kB

struct Frame {
  size_t length;
  uint8_t bytes[BRIDGE_MAX_FRAME];
};

static bridge_sender sender;
static QueueHandle_t frames;
static Frame description;  // the host ignores samples until it has this
static int64_t due;

static void queueFrame(const uint8_t *bytes, size_t count, void *) {
  static Frame frame, oldest;  // too large for the timer's stack
  frame.length = count;
  memcpy(frame.bytes, bytes, count);
  if (description.length == 0) {
    description = frame;
  }
  // The counter in the next frame tells the host how many samples were dropped.
  while (xQueueSend(frames, &frame, 0) != pdTRUE) {
    xQueueReceive(frames, &oldest, 0);
  }
}

static void takeSample(void *) {
  int64_t late = esp_timer_get_time() - due + PERIOD / 2;
  if (late < 0) {
    return;  // the timer is making up for calls that it missed
  }
  uint32_t missed = (uint32_t)(late / PERIOD);
  due += (int64_t)(missed + 1) * PERIOD;
  int32_t value = (int32_t)analogRead(EEG_PIN) - (1L << (BITS - 1));
  bridge_skip(&sender, missed);
  bridge_push(&sender, &value);
}

static void startSampling() {
  bridge_config config = {};
  config.channels = 1;
  config.bits = BITS;
  config.rate_millihertz = RATE * 1000;
  config.picovolts_per_count = PICOVOLTS_PER_COUNT;
  config.high_pass_millihertz = HIGH_PASS_MILLIHERTZ;
  config.samples_per_frame = 10;
  config.labels = "Fpz";
  frames = xQueueCreate(QUEUED_FRAMES, sizeof(Frame));
  bridge_init(&sender, &config, queueFrame, NULL);
  analogReadResolution(BITS);

  esp_timer_create_args_t arguments = {};
  arguments.callback = takeSample;
  arguments.name = "eeg";
  esp_timer_handle_t timer;
  esp_timer_create(&arguments, &timer);
  due = esp_timer_get_time() + PERIOD;
  esp_timer_start_periodic(timer, PERIOD);
}

// Waits up to a tenth of a second for the oldest frame.
static bool nextFrame(Frame *frame) {
  return xQueueReceive(frames, frame, pdMS_TO_TICKS(100)) == pdTRUE;
}
