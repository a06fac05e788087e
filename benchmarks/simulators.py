"""What a simulator costs in memory."""

import tracemalloc

from benchmarks.harness import Effort, report
from plcproto import Simulator
from plcproto.protocols.slmp import SLMPServerFactory


def memory(effort: Effort) -> None:
    SLMPServerFactory(Simulator())  # Load the tables that all simulators share.
    tracemalloc.start()
    servers = [SLMPServerFactory(Simulator("iq-r")) for _ in range(1000)]
    for server in servers:
        server.simulator.memory.update({"D0[64]": [1] * 64, "M0": True, "ZR2000000": 1})
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    report("1,000 simulators, three devices in use", "MB", {"plcproto": size / 1e6})
