"""``listen=true``: a client that waits for the PLC to connect to it."""

import socket
from typing import Any

from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.interfaces import IAddress, IProtocolFactory, IStreamClientEndpoint
from twisted.internet.protocol import Factory
from zope.interface import implementer


def listening_socket(host: str, port: int) -> socket.socket:
    """A non-blocking socket, for the loops that are not Twisted's."""
    sock = socket.create_server(
        (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
    )
    sock.setblocking(False)
    return sock


class _Once(Factory[Any]):
    noisy = False

    def __init__(self, factory: IProtocolFactory, reactor: Any, host: str, port: int) -> None:
        self._factory = factory
        self._reactor = reactor
        self._taken = False
        self.accepted: Deferred[Any] = Deferred(lambda _: self._stop())
        self._port = reactor.listenTCP(port, self, interface=host)

    def buildProtocol(self, addr: IAddress | None) -> Any:
        if self._taken:
            return None
        protocol = self._factory.buildProtocol(addr)  # type: ignore[arg-type]
        self._stop(protocol)
        return protocol

    def _stop(self, protocol: Any = None) -> None:
        self._taken = True
        stopped = maybeDeferred(self._port.stopListening)
        if protocol is not None:
            stopped.addCallback(
                lambda _: None if self.accepted.called else self.accepted.callback(protocol)
            )


@implementer(IStreamClientEndpoint)
class AcceptingEndpoint:
    """Each `connect` listens on the reactor until one peer has come."""

    def __init__(self, reactor: Any, host: str, port: int) -> None:
        self._where = (reactor, host, port)

    def connect(self, protocolFactory: IProtocolFactory) -> Deferred[Any]:
        return _Once(protocolFactory, *self._where).accepted
