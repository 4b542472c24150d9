/* A stand-in for libnidaqmx.so: a thermocouple module, PXI1Slot2, and a voltage module, PXI1Slot3.
 *
 * It encodes what we believe of the real driver, its harmful defaults included. At sample n, thermocouple
 * input k reads 10 + k + (n % 200) / 1000 degrees C and voltage input k reads 1 + k + (n % 200) / 1000 V.
 * Tests steer it through "knobs": files in the folder $NI_STANDIN that each hold one number.
 * The knob "module" chooses the thermocouple module from PROFILES.
 * With the knob "chassis", they are cDAQ1Mod2 and cDAQ1Mod3, in a CompactDAQ chassis on USB or Ethernet.
 * Who has reserved the latter is the knob "holder", which outlasts a process as a real reservation does.
 */
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { TC = 2, VOLTS = 3, INPUTS = 32, NAME = 80, MISSED_EDGES = 3 };
enum { TYPE_T = 10086, BUILT_IN = 10200, DEG_C = 10143, HIGH_SPEED = 14712, CONTINUOUS = 10123, DIFF = 10106 };
enum { NO_AUTOZERO = 10230, NOT_SUPPORTED = -200452 };
enum { ADC_MODE = 10745, DETECT_OPEN = 12146, AUTOZERO = 5984 };
enum { ANY_OVER_RANGE = 10904, OVER_RANGE = 10905, ANY_OPEN = 10902, OPEN = 10903 };
enum { USB = 1, ETHERNET = 2, BUS_USB = 12586, BUS_TCPIP = 14828 };
enum { NOBODY, THIS_HOST, OTHER_HOST };
static const char CLOCK[] = "/PXI1Slot2/te0/SampleClock";

/* From NI's documents, but these are assumed: the rates of the 4353, 9210, 9211 and 9212; every module's
 * autozero; and how the 9210 to 9213 show an open circuit. */
typedef struct {
    int number;
    const char *product;
    int inputs;
    double max_rate;
    int sets_mode, switches_open, flags_open, flags_over_range, sets_autozero;
} Profile;

static const Profile PROFILES[] = {
    {4353, "PXIe-4353", 32, 90, 1, 1, 1, 1, 1},
    {9210, "NI 9210", 4, 2.3, 0, 0, 0, 0, 0},
    {9211, "NI 9211", 4, 2.3, 0, 0, 0, 0, 0},
    {9212, "NI 9212", 8, 95, 1, 0, 1, 0, 0},
    {9213, "NI 9213", 16, 75, 1, 0, 1, 1, 1},
    {9214, "NI 9214", 16, 68, 1, 1, 1, 1, 1},
};

typedef struct {
    int latched, listed;
} Flag;

typedef struct {
    char name[NAME];
    int slot, input, type, cjc, terminals, mode, autozero, detects_open;
    Flag open, over_range;
    double low, high;
} Channel;

typedef struct {
    Channel channels[INPUTS + 1];
    char source[NAME];
    int count, timed, sample_mode, auto_start, running;
    long next, missed;
    double rate, started_s;
} Task;

static Task *owner[4];
static int last_error;

static double knob(double otherwise, const char *format, ...) {
    char name[NAME], path[1024];
    va_list args;
    va_start(args, format);
    vsnprintf(name, sizeof name, format, args);
    va_end(args);
    snprintf(path, sizeof path, "%s/%s", getenv("NI_STANDIN"), name);
    FILE *file = fopen(path, "r");
    if (!file) return otherwise;
    double value;
    if (fscanf(file, "%lf", &value) != 1) value = otherwise;
    fclose(file);
    return value;
}

static const Profile *profile(void) {
    const Profile *p = PROFILES;
    for (int number = knob(4353, "module"); p->number != number;) p++;
    return p;
}

static int lacks(int attribute) {
    const Profile *p = profile();
    switch (attribute) {
    case ADC_MODE: return !p->sets_mode;
    case DETECT_OPEN: return !p->switches_open;
    case AUTOZERO: return !p->sets_autozero;
    case ANY_OPEN: return !p->flags_open;
    case ANY_OVER_RANGE: return !p->flags_over_range;
    }
    return 0;
}

static double now_s(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

static int give(const char *text, va_list args) {
    char *buffer = va_arg(args, char *);
    unsigned size = va_arg(args, unsigned);
    if (!size) return strlen(text) + 1;
    snprintf(buffer, size, "%s", text);
    return 0;
}

#define FAIL(code) return last_error = (code)
#define MAY_FAIL(step, slot) if (knob(0, step "_%d", slot)) FAIL(knob(0, step "_%d", slot))
#define MAY_LACK if (lacks(attribute)) FAIL(knob(NOT_SUPPORTED, "refusal"))
#define ARGS va_list args; va_start(args, attribute)
#define GIVE(type, value) return *va_arg(args, type *) = (value), 0

#define MAY_BE_UNRESERVED \
    if (knob(0, "chassis") == ETHERNET && knob(NOBODY, "holder") != THIS_HOST) FAIL(-201388)

static int hand_to(const char *device, int holder) {
    if (strcmp(device, "cDAQ1") || knob(0, "chassis") != ETHERNET) FAIL(-200220);
    if (knob(0, "network")) FAIL(knob(0, "network"));
    char path[1024];
    snprintf(path, sizeof path, "%s/holder", getenv("NI_STANDIN"));
    FILE *file = fopen(path, "w");
    fprintf(file, "%d", holder);
    return fclose(file);
}

int DAQmxReserveNetworkDevice(const char *device, uint32_t override) {
    if (knob(NOBODY, "holder") == OTHER_HOST && !override) FAIL(-201420);
    return hand_to(device, THIS_HOST);
}

int DAQmxUnreserveNetworkDevice(const char *device) {
    MAY_BE_UNRESERVED;
    return hand_to(device, NOBODY);
}

static const char *names(Task *t, int list) {
    static char text[(INPUTS + 1) * NAME];
    text[0] = 0;
    for (Channel *c = t->channels; c < t->channels + t->count; c++)
        if (list == OPEN ? c->open.listed : list == OVER_RANGE ? c->over_range.listed : 1)
            strcat(strcat(text, text[0] ? ", " : ""), c->name);
    return text;
}

static double max_rate(Task *t) {
    /* A C Series task may go as fast as its fastest module. */
    if (knob(0, "chassis") && t->channels[t->count - 1].slot == VOLTS) return 250e3;
    return t->channels[0].mode == HIGH_SPEED || lacks(ADC_MODE) ? knob(profile()->max_rate, "max_rate") : 1;
}

int DAQmxGetExtendedErrorInfo(char *text, unsigned size) {
    snprintf(text, size, "The stand-in fails at 25 \xc2\xb0" "C.\nStatus Code: %d", last_error);
    return 0;
}

int DAQmxGetErrorString(int code, char *text, unsigned size) {
    snprintf(text, size, "The stand-in warns of %d.", code);
    return 0;
}

int DAQmxGetSystemInfoAttribute(int attribute, ...) {
    ARGS;
    if (attribute == 6459 && knob(0, "chassis")) return give("cDAQ1, cDAQ1Mod2, cDAQ1Mod3", args);
    if (attribute == 6459) return give(knob(0, "unplugged") ? "" : "PXI1Slot2, PXI1Slot3", args);
    GIVE(uint32_t, attribute == 4722 ? 25 : 0);
}

int DAQmxGetDeviceAttribute(const char *device, int attribute, ...) {
    ARGS;
    int chassis = knob(0, "chassis");
    if (attribute == 8998) GIVE(int, chassis == ETHERNET ? BUS_TCPIP : BUS_USB);
    if (knob(0, "secretive")) MAY_BE_UNRESERVED;
    if (attribute == 10679) return chassis ? give("cDAQ1", args) : (last_error = -200197);
    const char *volts = chassis ? "NI 9205" : "PXI-6225";
    if (attribute == 1585) return give(device[strlen(device) - 1] == '2' ? profile()->product : volts, args);
    GIVE(uint32_t, knob(0, "simulated"));
}

int DAQmxCreateTask(const char *name, Task **task) {
    *task = calloc(1, sizeof(Task));
    (*task)->auto_start = 1;
    return 0;
}

int DAQmxClearTask(Task *t) {
    for (int slot = TC; slot <= VOLTS; slot++)
        if (owner[slot] == t) owner[slot] = NULL;
    free(t);
    if (knob(0, "unplugged")) FAIL(-88709);
    return 0;
}

static int add(Task *t, const char *physical, const char *name, Channel c) {
    int chassis = knob(0, "chassis");
    const char *form = chassis ? "cDAQ1Mod%d/ai%d" : "PXI1Slot%d/ai%d";
    if (knob(0, "unplugged") || sscanf(physical, form, &c.slot, &c.input) != 2) FAIL(-200220);
    if (c.slot != TC && c.slot != VOLTS) FAIL(-200220);
    if (c.input >= (c.slot == TC ? profile()->inputs : INPUTS)) FAIL(-200170);
    if (t->count && t->channels[0].slot != c.slot && !knob(chassis, "one_task")) FAIL(-201426);
    snprintf(c.name, NAME, "%s", name);
    t->channels[t->count++] = c;
    return 0;
}

int DAQmxCreateAIThrmcplChan(Task *t, const char *physical, const char *name, double low, double high,
                             int units, int type, int cjc, double cjc_value, const char *cjc_channel) {
    if (units != DEG_C) FAIL(-200077);
    Channel c = {.type = knob(type, "type"), .cjc = knob(cjc, "cjc"), .low = low, .high = high};
    c.autozero = NO_AUTOZERO, c.detects_open = lacks(DETECT_OPEN);
    if (!strncmp(physical, "PXI1Slot3", 9)) FAIL(-200431);
    return add(t, physical, name, c);
}

int DAQmxCreateAIVoltageChan(Task *t, const char *physical, const char *name, int terminals, double low,
                             double high, int units, const char *scale) {
    return add(t, physical, name, (Channel){.terminals = terminals, .low = low, .high = high});
}

int DAQmxSetChanAttribute(Task *t, const char *name, int attribute, ...) {
    ARGS;
    MAY_LACK;
    int value = va_arg(args, int);
    if (attribute == 6283) MAY_FAIL("transfer", t->channels[0].slot);
    for (Channel *c = t->channels; c < t->channels + t->count; c++) {
        if (name[0] && strcmp(name, c->name)) continue;
        if (attribute == ADC_MODE) c->mode = value;
        if (attribute == DETECT_OPEN) c->detects_open = value;
        if (attribute == AUTOZERO) c->autozero = knob(value, "autozero");
    }
    return 0;
}

int DAQmxGetChanAttribute(Task *t, const char *name, int attribute, ...) {
    ARGS;
    Channel *c = t->channels;
    while (name[0] && strcmp(name, c->name)) c++;
    MAY_LACK;
    if (attribute == AUTOZERO) GIVE(int, c->autozero);
    if (attribute == DETECT_OPEN) GIVE(uint32_t, c->detects_open);
    GIVE(int, attribute == 4176 ? c->type : attribute == 4149 ? c->cjc : attribute == ADC_MODE ? c->mode : 10100);
}

int DAQmxGetTaskAttribute(Task *t, int attribute, ...) {
    ARGS;
    return give(attribute == 4723 ? names(t, 0) : "task", args);
}

int DAQmxCfgSampClkTiming(Task *t, const char *source, double rate, int edge, int mode, uint64_t samples) {
    snprintf(t->source, NAME, "%s", source);
    t->timed = 1, t->rate = knob(rate, "coerced_rate"), t->sample_mode = mode;
    return 0;
}

int DAQmxGetTimingAttribute(Task *t, int attribute, ...) {
    ARGS;
    if (attribute == 12059) return owner[TC] == t ? give(CLOCK, args) : (last_error = -200983);
    if (attribute == 4864) GIVE(int, t->sample_mode);
    GIVE(double, attribute == 8904 ? max_rate(t) : t->rate);
}

int DAQmxTaskControl(Task *t, int action) {
    int slot = t->channels[0].slot;
    MAY_BE_UNRESERVED;
    MAY_FAIL("commit", slot);
    if (slot == TC && t->rate > max_rate(t)) MAY_FAIL("too_fast", slot);
    if (owner[slot] && owner[slot] != t) FAIL(-50103);
    owner[slot] = t;
    return 0;
}

int DAQmxStartTask(Task *t) {
    if (DAQmxTaskControl(t, 3)) return last_error;
    MAY_FAIL("start", t->channels[0].slot);
    if (t != owner[TC] && owner[TC] && owner[TC]->running) t->missed = MISSED_EDGES;
    t->running = 1, t->started_s = now_s();
    return 0;
}

int DAQmxSetReadAttribute(Task *t, int attribute, ...) {
    ARGS;
    if (attribute == 6182) t->auto_start = va_arg(args, int);
    return 0;
}

int DAQmxGetReadAttribute(Task *t, int attribute, ...) {
    ARGS;
    if (attribute == 8571) GIVE(uint32_t, t->count);
    if (attribute == 4643) GIVE(uint32_t, knob(0, "backlog"));
    if (attribute == OPEN || attribute == OVER_RANGE) return give(names(t, attribute), args);
    MAY_LACK;
    MAY_FAIL("flag", TC);
    int any = 0;
    for (Channel *c = t->channels; c < t->channels + t->count; c++) {
        Flag *flag = attribute == ANY_OPEN ? &c->open : &c->over_range;
        any |= flag->listed = flag->latched, flag->latched = 0;
    }
    GIVE(uint32_t, any);
}

static double reading(Task *t, Channel *c, long n) {
    double ramp = n % 200 * 1e-3;
    if (c->slot == VOLTS) {
        double volts = knob(0, "pulses") ? n % 3 * 2.0 : knob(1 + c->input, "volts") + ramp;
        return fmin(c->terminals == DIFF ? volts : volts / 2, 1.05 * c->high);
    }
    if (knob(0, "open_%d", c->input)) {
        c->open.latched = c->detects_open;
        /* A floating input may read anything. A module without the flag drives it off the scale. */
        return lacks(ANY_OPEN) ? -67400 : 21.5;
    }
    /* One input beyond the common-mode range shifts them all, by a believable amount. */
    int over_range = knob(-1, "over_range");
    c->over_range.latched |= over_range == c->input;
    /* A C Series module that is clocked too fast repeats its last conversion. */
    ramp = (n - n % (long)knob(1, "repeats")) % 200 * 1e-3 + (over_range < 0 ? 0 : 0.5);
    double celsius = 10 + c->input + ramp + knob(0, "hum_%d", c->input) * cos(2 * M_PI * 60 * n / t->rate);
    return celsius * (c->type == TYPE_T ? 1 : 0.8) + (c->cjc == BUILT_IN ? 0 : 3);
}

int DAQmxReadAnalogF64(Task *t, int wanted, double timeout_s, int fill, double *data, unsigned size,
                       int *got, void *reserved) {
    int slot = t->channels[0].slot;
    *got = 0;
    if (wanted < 1 || size < (unsigned)(wanted * t->count)) FAIL(-200229);
    if (knob(0, "unplugged")) FAIL(-88709);
    if (knob(0, "network")) FAIL(knob(0, "network"));
    MAY_BE_UNRESERVED;
    if (knob(0, "read_%d", slot) < 0) FAIL(knob(0, "read_%d", slot));
    if (knob(0, "stopped_%d", slot)) {
        if (!t->auto_start) FAIL(-200473);
        t->missed = MISSED_EDGES;
    }
    if (t->timed && t->sample_mode != CONTINUOUS && t->next >= 1000) FAIL(-200278);
    int count = fmin(wanted, knob(wanted, "ration_%d", slot));
    if (t->timed && slot == VOLTS && strcmp(t->source, CLOCK)) count = 0;
    if (!t->timed) t->next = owner[TC]->next - 1;
    double pace_hz = knob(0, "pace_hz");
    if (pace_hz && slot == TC) {
        count = fmin(count, fmax(0, floor((now_s() + timeout_s - t->started_s) * pace_hz) - t->next));
        usleep(1e6 * (count < wanted ? timeout_s : fmax(0, t->started_s + (t->next + count) / pace_hz - now_s())));
    }
    for (int k = 0; k < t->count; k++)
        for (int i = 0; i < count; i++) data[k * count + i] = reading(t, t->channels + k, t->next + t->missed + i);
    t->next += *got = count;
    if (count < wanted) FAIL(-200284);
    return knob(0, "read_%d", slot);
}
