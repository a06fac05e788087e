"""Predefined protocols and simple device communication: packets that a user describes."""

from plcproto.protocols.packet.base import PacketMismatch
from plcproto.protocols.packet.client import PacketClient, PacketClientFactory, PacketClientProtocol
from plcproto.protocols.packet.description import Description, Exchange
from plcproto.protocols.packet.elements import Binary, Check, Length, Raw, Skip, Static
from plcproto.protocols.packet.inbox import Result
from plcproto.protocols.packet.numbers import Number
from plcproto.protocols.packet.server import PacketServerFactory, PacketServerProtocol
from plcproto.protocols.packet.wire import Packet

__all__ = [
    "Binary",
    "Check",
    "Description",
    "Exchange",
    "Length",
    "Number",
    "Packet",
    "PacketClient",
    "PacketClientFactory",
    "PacketClientProtocol",
    "PacketMismatch",
    "PacketServerFactory",
    "PacketServerProtocol",
    "Raw",
    "Result",
    "Skip",
    "Static",
]
