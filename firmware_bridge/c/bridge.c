/* SPDX-License-Identifier: BSD-3-Clause */
#include "bridge.h"

enum { VERSION = 1, HEADER = 4, MAX_PAYLOAD = 255, DESCRIPTION_FIELDS = 13, SAMPLE_FIELDS = 7 };

static uint32_t crc32(const uint8_t *bytes, size_t count) {
    uint32_t crc = 0xFFFFFFFFu;
    while (count--) {
        crc ^= *bytes++;
        for (uint8_t bit = 0; bit < 8; bit++) {
            crc = (crc & 1u) ? (crc >> 1) ^ 0xEDB88320u : crc >> 1;
        }
    }
    return ~crc;
}

static void store(uint8_t *place, uint32_t value, uint8_t width) {
    while (width--) {
        *place++ = (uint8_t)value;
        value >>= 8;
    }
}

static void append(bridge_sender *sender, uint32_t value, uint8_t width) {
    store(sender->frame + HEADER + sender->length, value, width);
    sender->length = (uint8_t)(sender->length + width);
}

static void send_frame(bridge_sender *sender, uint8_t kind) {
    size_t end = (size_t)HEADER + sender->length;
    sender->frame[0] = 0xEE;
    sender->frame[1] = 0x5B;
    sender->frame[2] = kind;
    sender->frame[3] = sender->length;
    store(sender->frame + end, crc32(sender->frame + 2, end - 2), 4);
    sender->write(sender->frame, end + 4, sender->context);
    sender->length = 0;
}

static void describe(bridge_sender *sender) {
    const bridge_config *config = &sender->config;
    append(sender, VERSION, 1);
    append(sender, config->channels, 1);
    append(sender, config->bits, 1);
    append(sender, config->rate_millihertz, 4);
    append(sender, config->picovolts_per_count, 4);
    append(sender, config->high_pass_millihertz, 2);
    for (const char *next = config->labels; next && *next && sender->length < MAX_PAYLOAD; next++) {
        append(sender, (uint8_t)*next, 1);
    }
    send_frame(sender, 'D');
    sender->until_description = config->rate_millihertz / 1000;
}

static uint8_t sample_width(const bridge_config *config) {
    return (uint8_t)((config->bits + 7) / 8);
}

static bool fits(const bridge_config *config) {
    uint32_t samples = (uint32_t)config->samples_per_frame * config->channels;
    size_t letters = 0;
    while (config->labels && config->labels[letters]) {
        letters++;
    }
    return config->channels <= BRIDGE_MAX_CHANNELS && config->bits >= 8 && config->bits <= 32 &&
           config->rate_millihertz > 0 && samples > 0 &&
           samples * sample_width(config) <= MAX_PAYLOAD - SAMPLE_FIELDS &&
           letters <= MAX_PAYLOAD - DESCRIPTION_FIELDS;
}

static void pass_time(bridge_sender *sender, uint32_t samples) {
    sender->counter += samples;
    sender->until_description -=
        samples < sender->until_description ? samples : sender->until_description;
}

bool bridge_init(bridge_sender *sender, const bridge_config *config, bridge_write write,
                 void *context) {
    sender->config = *config;
    sender->write = fits(config) ? write : NULL;
    sender->context = context;
    sender->counter = 0;
    sender->until_description = 0;
    sender->lead_off = 0;
    sender->battery = BRIDGE_BATTERY_UNKNOWN;
    sender->pending = 0;
    sender->length = 0;
    return sender->write != NULL;
}

void bridge_push(bridge_sender *sender, const int32_t *values) {
    const bridge_config *config = &sender->config;
    if (sender->write == NULL) {
        return;
    }
    if (sender->pending == 0) {
        if (sender->until_description == 0) {
            describe(sender);
        }
        append(sender, sender->counter, 4);
        append(sender, sender->lead_off, 2);
        append(sender, sender->battery, 1);
    }
    int32_t high = (int32_t)(0x7FFFFFFFu >> (32 - config->bits));
    int32_t low = -high - 1;
    for (uint8_t channel = 0; channel < config->channels; channel++) {
        int32_t value = values[channel];
        value = value > high ? high : value < low ? low : value;
        append(sender, (uint32_t)value, sample_width(config));
    }
    pass_time(sender, 1);
    if (++sender->pending == config->samples_per_frame) {
        bridge_flush(sender);
    }
}

void bridge_skip(bridge_sender *sender, uint32_t count) {
    if (count > 0) {
        bridge_flush(sender);
        pass_time(sender, count);
    }
}

void bridge_set_lead_off(bridge_sender *sender, uint16_t channels) {
    if (channels != sender->lead_off) {
        bridge_flush(sender);
        sender->lead_off = channels;
    }
}

void bridge_set_battery(bridge_sender *sender, uint8_t percent) {
    sender->battery = percent;
}

void bridge_flush(bridge_sender *sender) {
    if (sender->pending > 0) {
        sender->pending = 0;
        send_frame(sender, 'S');
    }
}
