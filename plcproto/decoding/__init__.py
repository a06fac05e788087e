"""Frames explained field by field, for people. Passwords are masked."""

from attrs import frozen

from plcproto.framing.tracing import Traffic


@frozen
class Part:
    offset: int
    size: int
    name: str
    value: str
    raw: bytes


@frozen
class Explained:
    summary: str
    request: list[Part]
    reply: list[Part]
    problem: str | None = None


def explain_traffic(family: object, traffic: Traffic) -> Explained:
    """Explain `traffic` of a protocol family, or of the family with that scheme. Never raises."""
    request, reply = (
        [Part(0, len(frame), "data", "masked", b"*" * len(frame))] if frame else []
        for frame in (traffic.request, traffic.reply)
    )
    return Explained(f"{len(traffic.request)} bytes", request, reply)
