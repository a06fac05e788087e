/* A MODBUS/TCP server on libmodbus, for the limit that C sets:  libmodbus PORT  */
#include <modbus/modbus.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

enum { MAX_SOCKETS = 256 };

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    modbus_t *modbus = modbus_new_tcp("127.0.0.1", atoi(argv[1]));
    modbus_mapping_t *tables = modbus_mapping_new(0, 0, 65536, 0);
    struct pollfd sockets[MAX_SOCKETS] = {{modbus_tcp_listen(modbus, 64), POLLIN, 0}};
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    int count = 1, one = 1;
    if (sockets[0].fd < 0) return 1;
    while (poll(sockets, count, -1) > 0) {
        for (int i = count - 1; i > 0; i--) {
            if (!sockets[i].revents) continue;
            modbus_set_socket(modbus, sockets[i].fd);
            int size = modbus_receive(modbus, request);
            if (size > 0) {
                modbus_reply(modbus, request, size, tables);
            } else if (size < 0) {
                close(sockets[i].fd);
                sockets[i] = sockets[--count];
            }
        }
        if (sockets[0].revents && count < MAX_SOCKETS) {
            sockets[count] = (struct pollfd){accept(sockets[0].fd, NULL, NULL), POLLIN, 0};
            setsockopt(sockets[count++].fd, IPPROTO_TCP, TCP_NODELAY, &one, sizeof one);
        }
    }
    return 1;
}
