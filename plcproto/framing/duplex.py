"""An answering end that also asks, as a PLC does when its program sends."""

from collections.abc import Callable

from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from plcproto.errors import ConnectionFailed
from plcproto.framing.answering import AnsweringProtocol
from plcproto.framing.datagrams import DatagramTransport
from plcproto.framing.queue import RequestQueue
from plcproto.framing.quiet import QuietWait
from plcproto.framing.splitting import hang_up


class DuplexProtocol(AnsweringProtocol):
    """Has a `queue` of its own questions. A subclass gives `is_reply`.

    Replies are taken even while a request is being held, so both ends can send at one moment and
    each wait for the other.
    """

    ids = 0
    silence_hint = "The peer's program may not have taken the message."
    send: Callable[[bytes], None]

    def is_reply(self, seen: bytes) -> bool:
        return False

    def passes_hold(self, seen: bytes) -> bool:
        return not self._closing and self.is_reply(seen)

    def connectionMade(self) -> None:
        self.queue = RequestQueue(self.factory.clock, timeout=self.factory.response_timer)
        self.queue.peer = "the peer"
        self._quiet = QuietWait(self.queue, self)
        super().connectionMade()
        self.send = self._sender.send
        self.queue.attach(self)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._quiet.cancel()
        super().connectionLost(reason)
        self.queue.close(ConnectionFailed("The connection to the peer ended."))

    def abandon(self) -> None:
        if isinstance(self.transport, DatagramTransport):
            self._quiet.restart()
        else:
            self._closing = self._holding = True
            hang_up(self.transport)

    def dataReceived(self, data: bytes) -> None:
        self.queue.hold()
        try:
            super().dataReceived(data)
        finally:
            self.queue.release()

    def frame_received(self, frame: bytes) -> None:
        if not self.is_reply(frame):
            super().frame_received(frame)
        elif self._quiet.active:
            self._quiet.restart()
        else:
            self._stop_frame_timer()
            self.queue.reply_received(frame, 0)
