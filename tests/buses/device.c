/* A Modbus device made with libmodbus: `device MEMORY PORT`, or `device MEMORY /a/serial/port`.
   The test shares MEMORY, and so sets the registers and the misbehaviour. */
#include <fcntl.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { COUNT = 64 };

struct memory {
    uint16_t holding[COUNT], input[COUNT];
    /* Keep the next reply back until another request has come; hang up in place of it; hang up after each. */
    uint16_t late, drop, curt;
    /* One more than a register that is never answered; a bit for each function that has been asked for. */
    uint16_t ignored, functions;
};

static void serve(modbus_t *link, modbus_mapping_t *map, volatile struct memory *memory, int is_serial) {
    uint8_t request[MODBUS_MAX_ADU_LENGTH], kept[MODBUS_MAX_ADU_LENGTH];
    int head = modbus_get_header_length(link), kept_length = 0, length;
    while ((length = modbus_receive(link, request)) >= 0 || is_serial) {
        if (length <= 0 || MODBUS_GET_INT16_FROM_INT8(request, head + 1) + 1 == memory->ignored) continue;
        memory->functions |= 1 << (request[head] < 15 ? request[head] : 15);
        if (memory->drop) {
            memory->drop = 0;
            return;
        }
        if (kept_length) {
            modbus_reply(link, kept, kept_length, map);
            kept_length = 0;
            usleep(30000);
        }
        if (memory->late) {
            memory->late = 0;
            memcpy(kept, request, kept_length = length);
            continue;
        }
        modbus_reply(link, request, length, map);
        if (memory->curt) return;
    }
}

int main(int count, char **arguments) {
    struct memory *memory = mmap(0, sizeof *memory, PROT_READ | PROT_WRITE, MAP_SHARED, open(arguments[1], O_RDWR), 0);
    modbus_mapping_t map = {.nb_registers = COUNT, .tab_registers = memory->holding,
                            .nb_input_registers = COUNT, .tab_input_registers = memory->input};
    int is_serial = arguments[2][0] == '/';
    modbus_t *link = is_serial ? modbus_new_rtu(arguments[2], 19200, 'N', 8, 1)
                               : modbus_new_tcp("127.0.0.1", atoi(arguments[2]));
    if (is_serial) modbus_set_slave(link, 1);
    int listener = is_serial ? modbus_connect(link) : modbus_tcp_listen(link, 8);
    if (listener < 0) return 1;
    puts("ready");
    fflush(stdout);
    while (is_serial || modbus_tcp_accept(link, &listener) >= 0) {
        serve(link, &map, memory, is_serial);
        if (!is_serial) modbus_close(link);
    }
}
