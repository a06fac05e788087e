"""Frames spelled without the code under test, and the two ends to feed them to."""

from functools import reduce
from operator import xor

from twisted.internet.task import Clock

from plcproto import Simulator
from plcproto.protocols.mewtocol import MewtocolServerFactory
from tests.vectors import connected, sent


def frame(text):
    """`text` with its BCC and CR. A final ``&`` goes after the BCC."""
    body = text.removesuffix("&").encode("latin-1")
    return body + b"%02X" % reduce(xor, body) + (b"&\r" if text.endswith("&") else b"\r")


def wrapped(data, route=b"\x01\x01"):
    """`data`, in bytes or in hexadecimal, behind an ET-LAN header."""
    data = bytes.fromhex(data) if isinstance(data, str) else data
    return b"\x10\x00" + len(data).to_bytes(2, "little") + b"\x02\x00\x02\0\0\0" + route + data


def texts(rig):
    """The frames that the server has received since the last call, less BCC and CR."""
    frames = [request.frame.decode() for request in rig.requests]
    rig.requests.clear()
    return [text[:-4] + "&" if text.endswith("&\r") else text[:-3] for text in frames]


class Port:
    """A connection to a new simulator."""

    def __init__(self, model="fp2", factory=MewtocolServerFactory, **settings):
        self.simulator = Simulator(model) if isinstance(model, str) else model
        self.memory = self.simulator.memory
        self.factory = factory(self.simulator, clock=Clock(), **settings)
        self.protocol = connected(self.factory)

    def send(self, data):
        self.protocol.dataReceived(frame(data) if isinstance(data, str) else data)
        return sent(self.protocol)
