"""The demonstration plant's scan programs, each run ten times a second."""

from math import sin

from plcproto.simulator import Memory


def _count(memory: Memory, tag: str) -> int:
    memory[tag] = ticks = (memory[tag] + 1) % 60000
    return int(ticks)


def line(memory: Memory) -> None:
    """A conveyor: D0 counts scans, D1 parts, D200 is its speed and M0 a blinking lamp."""
    ticks = _count(memory, "D0")
    memory.update({"D1": ticks // 20, "D200:f32": 12 + 3 * sin(ticks / 25), "M0": ticks % 10 < 5})


def press(memory: Memory) -> None:
    """DT0 counts strokes, DT1 is the force, and R0 is on while the ram is down."""
    strokes, phase = divmod(_count(memory, "DT9"), 30)
    memory.update({"DT0": strokes, "DT1": min(phase, 30 - phase) * 40, "R0": 10 <= phase < 20})


def oven(memory: Memory) -> None:
    """D0 is the temperature in tenths of a degree, and Y0 the heater."""
    heating = memory["D0"] < (1850 if memory["Y0"] else 1750)
    memory.update({"Y0": heating, "D0": max(memory["D0"], 1700) + (3 if heating else -2)})
