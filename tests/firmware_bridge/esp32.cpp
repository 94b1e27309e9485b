// Enough of the ESP32's Arduino core to run a SKETCH on the host for 20 s, on a simulated clock.
// The radio is away from second 3 to second 12. What it carries goes to the standard output.
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include <deque>
#include <string>

static int64_t now, timerDue, timerPeriod;
static void (*onTimer)(void *);

static bool inRange() { return now < 3000000 || now >= 12000000; }
static void newConnection() { fputs("<connection>", stdout); }

void delay(uint32_t milliseconds) {
    for (int64_t end = now + 1000 * milliseconds; now < end;) {
        now += 500;
        bool stalled = now > 1000000 && now < 1044000;  // for ten samples
        for (; onTimer && !stalled && timerDue <= now; timerDue += timerPeriod) {
            onTimer(nullptr);
        }
    }
}
uint32_t millis() { return (uint32_t)(now / 1000); }

enum { A0 = 36, WIFI_STA = 1, WL_CONNECTED = 3, pdTRUE = 1 };
void analogReadResolution(uint8_t) {}
uint16_t analogRead(int) { return (uint16_t)((now / 4000 - 1) % 4096); }

struct Monitor {
    void begin(long) {}
    void println(const char *) {}
} Serial;

typedef int esp_timer_handle_t;
struct esp_timer_create_args_t {
    void (*callback)(void *);
    const char *name;
};
int64_t esp_timer_get_time() { return now; }
void esp_timer_create(const esp_timer_create_args_t *arguments, esp_timer_handle_t *timer) {
    onTimer = arguments->callback;
    *timer = 1;
}
void esp_timer_start_periodic(esp_timer_handle_t, int64_t period) {
    timerDue = now + (timerPeriod = period);
}

struct Queue {
    size_t most, size;
    std::deque<std::string> items;
};
typedef Queue *QueueHandle_t;
#define pdMS_TO_TICKS(milliseconds) (milliseconds)
Queue *xQueueCreate(size_t most, size_t size) { return new Queue{most, size, {}}; }
int xQueueSend(Queue *queue, const void *item, int) {
    if (queue->items.size() == queue->most) return 0;
    queue->items.emplace_back((const char *)item, queue->size);
    return pdTRUE;
}
int xQueueReceive(Queue *queue, void *item, int ticks) {
    while (queue->items.empty() && ticks--) delay(1);
    if (queue->items.empty()) return 0;
    memcpy(item, queue->items.front().data(), queue->size);
    queue->items.pop_front();
    return pdTRUE;
}

struct Network {
    void mode(int) {}
    void setSleep(bool) {}
    void setAutoReconnect(bool) {}
    void begin(const char *, const char *) {}
    void reconnect() {}
    int status() { return now > 200000 && inRange() ? WL_CONNECTED : 0; }
    const char *localIP() { return ""; }
} WiFi;

static bool called;
struct WiFiClient {
    bool open = false;
    bool connected() { return open; }
    int connect(const char *, uint16_t) {
        newConnection();
        return called = open = true;
    }
    void setNoDelay(bool) {}
    void stop() { called = open = false; }
    size_t write(const uint8_t *bytes, size_t count) {
        return open && inRange() ? fwrite(bytes, 1, count, stdout) : 0;
    }
};
struct WiFiServer {
    WiFiServer(uint16_t) {}
    void begin() {}
    bool hasClient() { return !called; }
    WiFiClient accept() {
        WiFiClient client;
        client.connect("", 0);
        return client;
    }
};

struct BLE2902 {};
struct BLECharacteristic {
    enum { PROPERTY_NOTIFY = 4 };
    std::string value;
    void addDescriptor(BLE2902 *) {}
    void setValue(uint8_t *bytes, size_t count) { value.assign((char *)bytes, count); }
    void notify() {
        if (inRange()) fwrite(value.data(), 1, value.size() < 20 ? value.size() : 20, stdout);
    }
};
struct BLEService {
    BLECharacteristic *createCharacteristic(const char *, int) { return new BLECharacteristic; }
    void start() {}
};
struct BLEServer {
    bool advertising = false, linked = false;
    BLEService *createService(const char *) { return new BLEService; }
    BLEServer *getAdvertising() { return this; }
    void addServiceUUID(const char *) {}
    void setScanResponse(bool) {}
    void startAdvertising() { advertising = true; }
    uint16_t getConnId() { return 0; }
    uint16_t getPeerMTU(uint16_t) { return 23; }
    uint32_t getConnectedCount() {
        if (advertising && inRange()) {
            newConnection();
            advertising = false;
            linked = true;
        }
        return linked = linked && inRange();
    }
};
struct BLEDevice {
    static void init(const char *) {}
    static void setMTU(uint16_t) {}
    static BLEServer *createServer() { return new BLEServer; }
};

#include SKETCH

int main() {
    setup();
    while (now < 20000000) {
        loop();
    }
}
