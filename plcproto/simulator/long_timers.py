"""An iQ-R's long timers as a run of words (SH-081257ENG section 1.7)."""

import struct

from plcproto.models.melsec import LONG_TIMERS
from plcproto.simulator.memory import Memory
from plcproto.tags import Notation, Span


def read_long_timers(memory: Memory, devices: Notation, span: Span) -> bytes:
    """Four words for each timer of `span`: two of value, its coil and contact, and a spare."""
    with memory.together():
        values = memory.read_span(span)
        coils, contacts = (
            int.from_bytes(
                memory.read_span(devices.by_name[flag].span(span.first, span.points)), "little"
            )
            for flag in LONG_TIMERS[span.device.name]
        )
    return b"".join(
        struct.pack("<4sHH", values[4 * n :], coils >> n & 1 | (contacts >> n & 1) << 1, 0)
        for n in range(span.points)
    )
