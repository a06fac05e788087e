"""Sending at once, instead of on the reactor's next turn.

`transport.write` only buffers, and costs two changes to the poll set before the bytes leave. For
a small reply that is a third of the whole exchange.
"""

from collections.abc import Callable
from typing import Any

from twisted.internet.abstract import FileDescriptor
from twisted.internet.interfaces import IConsumer, IPushProducer, ITransport
from zope.interface import implementer

from plcproto.framing.splitting import hang_up


@implementer(IPushProducer)
class Sender:
    """Writes to a transport, and knows when the peer has stopped reading.

    On a plain socket, bytes go straight to the kernel for as long as Twisted's buffer is empty,
    which keeps them in order. Writes to that buffer get no allowance, so the producer interface's
    pause and resume tell exactly when it holds anything. TLS and other transports just `write`.
    """

    def __init__(self, transport: ITransport) -> None:
        self.congested = False
        self.drained: Callable[[], object] = lambda: None  # Called when congestion ends.
        self._transport = transport
        self._socket: Any = None
        if isinstance(transport, FileDescriptor) and hasattr(transport, "TLS"):
            self._socket = transport
            self._send_now = self._socket.getHandle().send
        self._consumer = transport if IConsumer.providedBy(transport) else None
        if self._consumer is not None:
            self._consumer.registerProducer(self, True)

    def send(self, data: bytes) -> None:
        socket = self._socket
        if socket is None or self.congested or not socket.connected or socket.TLS:
            self._transport.write(data)
            return
        try:
            sent = self._send_now(data)
        except OSError:  # The kernel is full; or an error, which the reactor will meet too.
            sent = 0
        if sent != len(data):
            allowance, socket.bufferSize = socket.bufferSize, 0  # It is also the size of a read.
            socket.write(data[sent:])
            socket.bufferSize = allowance

    def close(self) -> None:
        """End the connection: after all that was sent has left, unless the peer is not reading."""
        self._socket = None
        if self.congested:
            hang_up(self._transport)
            return
        if self._consumer is not None:
            self._consumer.unregisterProducer()
            self._consumer = None
        self._transport.loseConnection()

    def pauseProducing(self) -> None:
        self.congested = True

    def resumeProducing(self) -> None:
        self.congested = False
        self.drained()

    def stopProducing(self) -> None:
        self._socket = None
