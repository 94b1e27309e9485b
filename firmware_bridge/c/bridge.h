/* The sending side of streamstage's bridge protocol, version 1. See docs/firmware.md.
 * C99, with no heap and no library. SPDX-License-Identifier: BSD-3-Clause */
#ifndef STREAMSTAGE_BRIDGE_H
#define STREAMSTAGE_BRIDGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define BRIDGE_MAX_CHANNELS 16
#define BRIDGE_MAX_FRAME 263
#define BRIDGE_BATTERY_UNKNOWN 255

/* Called with one whole frame, whose bytes are valid until it returns. */
typedef void (*bridge_write)(const uint8_t *bytes, size_t count, void *context);

typedef struct {
    uint8_t channels;              /* 1 to 16 */
    uint8_t bits;                  /* of the converter: 8 to 32 */
    uint32_t rate_millihertz;      /* 250000 for 250 Hz */
    uint32_t picovolts_per_count;  /* at the electrodes, or 0 if unknown */
    uint16_t high_pass_millihertz; /* corner of the front end, or 0 if none or unknown */
    uint8_t samples_per_frame;     /* at least 1; a frame has room for 248 bytes of samples */
    const char *labels;            /* such as "Fp1,Fp2", or NULL; must outlive the sender */
} bridge_config;

/* Allocate it statically, and leave its fields to the functions below. */
typedef struct {
    bridge_config config;
    bridge_write write;
    void *context;
    uint32_t counter;
    uint32_t until_description;
    uint16_t lead_off;
    uint8_t battery;
    uint8_t pending;
    uint8_t length;
    uint8_t frame[BRIDGE_MAX_FRAME];
} bridge_sender;

/* Returns false if the configuration is out of range. The sender then sends nothing. */
bool bridge_init(bridge_sender *sender, const bridge_config *config, bridge_write write,
                 void *context);

/* Takes one signed value for each channel, with 0 at mid-scale. Values out of range are clipped. */
void bridge_push(bridge_sender *sender, const int32_t *values);

/* Says that samples were missed, so that the host keeps the later ones in their place. */
void bridge_skip(bridge_sender *sender, uint32_t count);

/* Bit n is set while the electrode of channel n is off. It holds from the next sample on. */
void bridge_set_lead_off(bridge_sender *sender, uint16_t channels);

/* Charge from 0 to 100, or BRIDGE_BATTERY_UNKNOWN. */
void bridge_set_battery(bridge_sender *sender, uint8_t percent);

/* Sends the samples of an unfinished frame now. */
void bridge_flush(bridge_sender *sender);

#ifdef __cplusplus
}
#endif

#endif
