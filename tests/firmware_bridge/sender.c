/* Drives the C sender: sender CHANNELS BITS SAMPLES_PER_FRAME, with a command on each input line. */
#include <stdio.h>
#include <stdlib.h>

#include "bridge.h"

static void write_out(const uint8_t *bytes, size_t count, void *file) {
    fwrite(bytes, 1, count, (FILE *)file);
}

int main(int argc, char **argv) {
    bridge_sender sender;
    bridge_config config = {0, 0, 250000, 500000, 160, 0, "Fp1,Fp2"};
    int32_t values[BRIDGE_MAX_CHANNELS] = {0};
    char command;
    long long number;
    if (argc != 4) {
        return 2;
    }
    config.channels = (uint8_t)atoi(argv[1]);
    config.bits = (uint8_t)atoi(argv[2]);
    config.samples_per_frame = (uint8_t)atoi(argv[3]);
    bool accepted = bridge_init(&sender, &config, write_out, stdout);
    while (scanf(" %c %lld", &command, &number) == 2) {
        if (command == 'p') {
            for (int channel = 0; channel < BRIDGE_MAX_CHANNELS; channel++) {
                values[channel] = channel ? channel : (int32_t)number;
            }
            bridge_push(&sender, values);
        } else if (command == 's') {
            bridge_skip(&sender, (uint32_t)number);
        } else if (command == 'l') {
            bridge_set_lead_off(&sender, (uint16_t)number);
        } else {
            bridge_set_battery(&sender, (uint8_t)number);
        }
    }
    bridge_flush(&sender);
    return accepted ? 0 : 3;
}
