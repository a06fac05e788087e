"""UDP, dressed as connections, so that one Protocol class serves both transports.

A protocol on a `DatagramTransport` gets each datagram whole, through `datagram_received`.
"""

import socket
from collections import OrderedDict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeAlias

from twisted.internet.abstract import isIPv6Address
from twisted.internet.address import IPv4Address, IPv6Address
from twisted.internet.error import MessageLengthError
from twisted.internet.interfaces import IAddress, IProtocolFactory, ITransport, IUDPTransport
from twisted.internet.protocol import DatagramProtocol, connectionDone
from zope.interface import implementer

Peer: TypeAlias = tuple[str, int]

MAX_DATAGRAM = 65535  # Twisted's default, 8192, cuts longer datagrams without a word.
MAX_PEERS = 1024
NOBODY = ("0.0.0.0", 0)


def udp_address(peer: Peer) -> IAddress:
    kind = IPv6Address if isIPv6Address(peer[0]) else IPv4Address
    return kind("UDP", peer[0], peer[1])


def bound_udp_socket(interface: str, port: int) -> socket.socket:
    """A non-blocking socket, for the loops that are not Twisted's."""
    sock = socket.socket(socket.AF_INET6 if ":" in interface else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        sock.bind((interface, port))
    except OSError:
        sock.close()
        raise
    sock.setblocking(False)
    return sock


@implementer(ITransport)
class DatagramTransport:
    """One peer of a UDP port. Each `write` is one datagram."""

    def __init__(
        self,
        send: Callable[[bytes], object],
        close: Callable[[], object],
        host: Peer,
        peer: Peer,
        *,
        port_is_fixed: bool = False,
    ) -> None:
        self.port_is_fixed = port_is_fixed
        self._send = send
        self._close = close
        self._host = host
        self._peer = peer
        self._open = True

    def write(self, data: bytes) -> None:
        if self._open:
            # A datagram that cannot leave is a datagram lost, which UDP's users already handle.
            with suppress(OSError, MessageLengthError):
                self._send(data)

    def writeSequence(self, data: Iterable[bytes]) -> None:
        self.write(b"".join(data))

    def loseConnection(self) -> None:
        if self._open:
            self._open = False
            self._close()

    def getPeer(self) -> IAddress:
        return udp_address(self._peer)

    def getHost(self) -> IAddress:
        return udp_address(self._host)


class DatagramClient(DatagramProtocol):
    """Runs a protocol against one peer, and ignores other senders unless it is to hear `anyone`.

    With no peer, what the protocol writes goes to the latest sender that it accepted. The port is
    not connected: on some reactors an ICMP refusal would close it.
    """

    transport: IUDPTransport
    noisy = False

    def __init__(self, peer: Peer | None, *, port_is_fixed: bool = False, anyone: bool = False):
        self._anyone = anyone
        self._follows = peer is None
        self._protocol: Any = None
        self._peer = peer or NOBODY
        self._port_is_fixed = port_is_fixed

    def start(self, protocol: Any) -> None:
        self._protocol = protocol
        port, host = self.transport, self.transport.getHost()
        self._transport = DatagramTransport(
            lambda data: port.write(data, self._peer),
            port.stopListening,
            (host.host, host.port),
            self._peer,
            port_is_fixed=self._port_is_fixed,
        )
        self._protocol.makeConnection(self._transport)

    def stopProtocol(self) -> None:
        if self._protocol is not None:
            self._protocol.connectionLost(connectionDone)

    def datagramReceived(self, datagram: bytes, addr: Peer) -> None:
        if self._protocol is None:
            return
        if self._anyone and self._protocol.admits(udp_address(addr)):
            self._transport._peer = addr[:2]
            self._peer = addr[:2] if self._follows else self._peer
        elif self._anyone or addr[:2] != self._peer:
            return
        self._protocol.datagram_received(datagram)


class DatagramServer(DatagramProtocol):
    """Serves `factory` on a UDP port, with a protocol for each of the latest `MAX_PEERS` peers."""

    transport: IUDPTransport
    noisy = False

    def __init__(self, factory: IProtocolFactory) -> None:
        self._factory = factory
        self._peers: OrderedDict[Peer, Any] = OrderedDict()
        self._ports: list[DatagramServer] = getattr(factory, "_datagram_ports", [])

    def startProtocol(self) -> None:
        self._ports.append(self)
        self._factory.doStart()

    def stopProtocol(self) -> None:
        self._ports.remove(self)
        for protocol in list(self._peers.values()):
            protocol.transport.loseConnection()
        self._factory.doStop()

    def datagramReceived(self, datagram: bytes, addr: Peer) -> None:
        protocol = self.protocol_for(addr)
        if addr in self._peers:
            self._peers.move_to_end(addr)
            protocol.datagram_received(datagram)

    def protocol_for(self, peer: Peer) -> Any:
        return self._peers.get(peer) or self._meet(peer)

    def _meet(self, peer: Peer) -> Any:
        protocol = self._factory.buildProtocol(udp_address(peer))
        if protocol is None:
            return None
        if len(self._peers) >= MAX_PEERS:
            next(iter(self._peers.values())).transport.loseConnection()
        self._peers[peer] = protocol
        port, host = self.transport, self.transport.getHost()
        protocol.makeConnection(
            DatagramTransport(
                lambda data: port.write(data, peer),
                lambda: self._peers.pop(peer).connectionLost(connectionDone),
                (host.host, host.port),
                peer,
            )
        )
        return protocol
