"""A simulated PLC: memory and a CPU. It knows no protocol."""

from plcproto.handles import Handle
from plcproto.simulator.cpu import Clear, Simulator
from plcproto.simulator.memory import Memory
from plcproto.simulator.redundancy import RedundantPair

__all__ = ["Clear", "Handle", "Memory", "RedundantPair", "Simulator"]
