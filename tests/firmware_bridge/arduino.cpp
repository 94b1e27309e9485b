// Enough of Arduino to run the example sketch on the host, for 4 s across the wrap of micros().
#include <stdint.h>
#include <stdio.h>

enum { A0 = 14, INPUT = 0, HIGH = 1 };

static const uint32_t START = 0xFFFFFFFFu - 1000000u;
static uint32_t elapsed;

static uint32_t micros() { return START + elapsed; }
static void pinMode(int, int) {}
static int digitalRead(int) { return 0; }
static int analogRead(int) { return (int)(elapsed / 4000); }

static struct {
    void begin(long) {}
    void write(const uint8_t *bytes, size_t count) { fwrite(bytes, 1, count, stdout); }
} Serial;

#include "Headband.ino"

int main() {
    setup();
    while (elapsed < 4000000) {
        loop();
        elapsed += elapsed == 2000000 ? 44000 : 100;  // one stall, of ten samples
    }
}
