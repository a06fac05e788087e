"""MODBUS/TCP: our server and our blocking client, beside pymodbus's and pyModbusTCP's."""

import struct
import sys
from contextlib import ExitStack, closing
from functools import partial
from subprocess import CalledProcessError

from pymodbus.client import ModbusTcpClient
from pyModbusTCP.client import ModbusClient

from benchmarks.harness import (
    HOST,
    Effort,
    compare_servers,
    compiled,
    cpu_microseconds,
    medians,
    plugin,
    python,
    report,
    server,
)
from plcproto import blocking

OURS = plugin("plc-modbus", "--listen", "{port}")
THEIRS = {
    name: python("tests.modbus.peers", name, "{port}") for name in ("pymodbus", "pyModbusTCP")
}
VALUES = [n * 40503 % 32768 for n in range(3000)]  # Beyond the small integers that Python caches.
HEADS = range(0, 2000, 2)  # What is polled, again and again.
ALL_HEADS = range(11000)  # More than our server remembers, so each request is decoded afresh.


def read_registers(head: int, count: int) -> bytes:
    return struct.pack(">HHHBBHH", head, 0, 6, 1, 3, head, count)


def _fill(port: int) -> None:
    with blocking.connect(f"modbus://{HOST}:{port}") as plc:
        plc.write(f"HR0[{len(VALUES)}]", VALUES)
        assert plc.read(f"HR0[{len(VALUES)}]") == VALUES


def servers(effort: Effort) -> None:
    commands = {"plcproto": OURS, **THEIRS}
    try:
        commands["libmodbus (C)"] = [compiled("libmodbus.c", "-lmodbus"), "{port}"]
    except CalledProcessError:
        print("libmodbus is left out: install libmodbus-dev.", file=sys.stderr)
    for count, heads, note in ((10, HEADS, ""), (125, HEADS, ""), (10, ALL_HEADS, ", no repeats")):
        requests, size = [read_registers(head, count) for head in heads], 9 + 2 * count
        work = f"MODBUS server, {count} registers{note}"
        compare_servers(work, commands, _fill, requests, size, effort)


def clients(effort: Effort) -> None:
    with server(OURS) as port, ExitStack() as stack:
        _fill(port)
        ours = stack.enter_context(blocking.connect(f"modbus://{HOST}:{port}"))
        pymodbus = stack.enter_context(ModbusTcpClient(HOST, port=port))
        pymodbustcp = stack.enter_context(closing(ModbusClient(HOST, port)))

        def pymodbus_read(count: int) -> list[int]:
            return pymodbus.read_holding_registers(0, count=count).registers

        for count in (10, 125):
            reads = {
                "plcproto": partial(ours.read, f"HR0[{count}]"),
                "pymodbus": partial(pymodbus_read, count),
                "pyModbusTCP": partial(pymodbustcp.read_holding_registers, 0, count),
            }
            assert all(read() == VALUES[:count] for read in reads.values())
            costs = {name: partial(cpu_microseconds, read) for name, read in reads.items()}
            report(f"MODBUS blocking client, {count} registers", "µs CPU", medians(costs, effort))
