"""pcap and pcapng files: TCP put back in order, and replies paired with requests."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from itertools import groupby
from typing import Any, NamedTuple

import dpkt  # type: ignore[import-untyped]
from attrs import define, field

from plcproto.decoding.conversations import Conversation, Exchange
from plcproto.decoding.explaining import EXPLAINERS, identify, is_reply
from plcproto.errors import OptionError
from plcproto.framing.splitting import FramingError

_DAMAGE = (dpkt.Error, ValueError, IndexError, struct.error)
_WRAP = 1 << 32


def _raw_ip(data: bytes) -> Any:
    return (dpkt.ip6.IP6 if data[0] >> 4 == 6 else dpkt.ip.IP)(data)


# From a packet to its IP layer, by link type.
_LINKS: dict[int, Any] = {
    1: lambda data: dpkt.ethernet.Ethernet(data).data,
    113: lambda data: dpkt.sll.SLL(data).data,
    276: lambda data: dpkt.sll2.SLL2(data).data,
    **dict.fromkeys((0, 108), lambda data: _raw_ip(data[4:])),
    **dict.fromkeys((12, 101, 228, 229), _raw_ip),
}


class _Piece(NamedTuple):
    number: int  # Of the packet with which these bytes could be read.
    time: float
    sender: str
    data: bytes
    sequence: int = 0
    after_gap: bool = False


@define
class _Flow:
    ends: tuple[str, str]
    is_tcp: bool
    client: str | None = None
    opened_at: int | None = None  # The sequence number of its SYN.
    pieces: list[_Piece] = field(factory=list)


@define
class Capture:
    """Exchanges in order of time, each with its two ends; and notes on what is missing."""

    exchanges: list[tuple[str, Exchange]] = field(factory=list)
    notes: list[str] = field(factory=list)


def read_capture(data: bytes, name: str, scheme: str | None = None) -> Capture:
    capture, strangers = Capture(), 0
    for flow in _flows(data, name, capture.notes):
        pieces = _in_order(flow) if flow.is_tcp else flow.pieces
        found = scheme or _protocol(pieces)
        if found is None:
            strangers += bool(pieces)
        elif pieces:
            _follow(flow, pieces, found, capture)
    if strangers:
        capture.notes.append(f"Conversations left out, in no known protocol: {strangers}.")
    capture.exchanges.sort(key=lambda each: each[1].time)
    return capture


def _packets(data: bytes, name: str, notes: list[str]) -> Iterator[tuple[float, Any]]:
    try:
        reader = dpkt.pcap.UniversalReader(io.BytesIO(data))
    except _DAMAGE:
        raise OptionError(f"The header of the capture {name} is damaged.") from None
    if (link := _LINKS.get(reader.datalink())) is None:
        raise OptionError(f"{name} has link type {reader.datalink()}; capture on Ethernet.")
    try:
        for time, packet in reader:
            with suppress(*_DAMAGE):
                if isinstance(ip := link(packet), dpkt.ip.IP | dpkt.ip6.IP6):
                    yield float(time), ip
    except _DAMAGE:
        notes.append("The capture is cut short or damaged; its end is left out.")


def _flows(data: bytes, name: str, notes: list[str]) -> list[_Flow]:
    flows: list[_Flow] = []
    latest: dict[object, _Flow] = {}
    for number, (time, ip) in enumerate(_packets(data, name, notes)):
        segment = ip.data
        if not isinstance(segment, dpkt.tcp.TCP | dpkt.udp.UDP):
            continue
        ends = _end(ip.src, segment.sport), _end(ip.dst, segment.dport)
        is_tcp = isinstance(segment, dpkt.tcp.TCP)
        syn = is_tcp and bool(segment.flags & dpkt.tcp.TH_SYN)
        opens = syn and not segment.flags & dpkt.tcp.TH_ACK
        flow = latest.get(key := (is_tcp, frozenset(ends)))
        if flow is None or (opens and flow.opened_at != segment.seq):
            flows.append(flow := _Flow(ends, is_tcp))
            latest[key] = flow
        if opens:
            flow.client, flow.opened_at = ends[0], segment.seq
        if syn or segment.data:
            sequence = segment.seq + syn if is_tcp else 0
            flow.pieces.append(_Piece(number, time, ends[0], bytes(segment.data), sequence))
    return flows


def _end(address: bytes, port: int) -> str:
    host = ip_address(address)
    return f"[{host}]:{port}" if host.version == 6 else f"{host}:{port}"


def _in_order(flow: _Flow) -> list[_Piece]:
    """Each byte once, at the moment when it and all before it had been seen."""
    ordered = []
    for sender in set(flow.ends):
        pieces = [piece for piece in flow.pieces if piece.sender == sender]
        origin = pieces[0].sequence - _WRAP // 2 if pieces else 0
        due, number, time = None, 0, 0.0
        for start, piece in sorted(((each.sequence - origin) % _WRAP, each) for each in pieces):
            due = start if due is None else due
            if fresh := piece.data[max(due - start, 0) :]:
                number, time = max(number, piece.number), max(time, piece.time)
                ordered.append(_Piece(number, time, sender, fresh, start, start > due))
                due = start + len(piece.data)
    return sorted(ordered, key=lambda piece: (piece.number, piece.sequence))


def _protocol(pieces: list[_Piece]) -> str | None:
    """That of the sound requests near the start. SLMP is last: it unlocks other ports too."""
    found: list[str] = []
    for first, start in enumerate(pieces[:8]):
        if found and pieces[first - 1].sender == start.sender:
            continue
        _, run = next(groupby(pieces[first : first + 64], lambda piece: piece.sender))
        seen = b"".join(piece.data for piece in run)
        found += [scheme for scheme in EXPLAINERS if _begins_with_request(seen, scheme)][:1]
    return min(found, key=lambda scheme: scheme == "slmp", default=None)


def _begins_with_request(seen: bytes, scheme: str) -> bool:
    """A reply proves little: that of a module has only two fixed bytes."""
    explainer = EXPLAINERS[scheme]
    if not explainer.claims(seen) or explainer.is_reply(seen):
        return False
    try:
        size = explainer.size(seen, None)
    except FramingError:
        return False
    return size is not None and identify(seen[:size], only_sound=True) == scheme


def _follow(flow: _Flow, pieces: list[_Piece], scheme: str, capture: Capture) -> None:
    def other(end: str) -> str:
        return flow.ends[end == flow.ends[0]]

    first = pieces[0]
    client = flow.client or (other(first.sender) if is_reply(scheme, first.data) else first.sender)
    talk = Conversation(scheme, in_order=flow.is_tcp)
    for piece in pieces:
        from_client = piece.sender == client
        if piece.after_gap:
            capture.notes.append(f"Bytes from {piece.sender} are missing from the capture.")
            talk.lose(from_client)
        (talk.hear if flow.is_tcp else talk.hear_whole)(piece.data, from_client, piece.time)
    talk.cut(True)
    talk.cut(False)
    for exchange in talk.exchanges:
        asker = client if exchange.from_client else other(client)
        capture.exchanges.append((f"{asker} > {other(asker)}", exchange))
