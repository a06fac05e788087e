"""A simulated PLC: memory and a CPU. It knows no protocol."""

from plcproto.simulator.cpu import Clear, Simulator
from plcproto.simulator.memory import Handle, Memory

__all__ = ["Clear", "Handle", "Memory", "Simulator"]
