"""The asking end."""

import secrets
from datetime import UTC, datetime
from typing import NamedTuple

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime

from plcproto.client.factory import ClientFactory
from plcproto.client.options import Options
from plcproto.errors import RequestRejected
from plcproto.framing.asking import AskingProtocol
from plcproto.framing.codes import FieldError
from plcproto.framing.datagrams import MAX_DATAGRAM
from plcproto.framing.questions import Question
from plcproto.framing.queue import RequestQueue
from plcproto.protocols.sntp.wire import (
    SERVER,
    SIZE,
    UNSYNCHRONIZED,
    VERSIONS,
    Packet,
    from_timestamp,
)

_SLACK = 1.0  # A server that stamps whole seconds can seem to have held a request this long.


class Reading(NamedTuple):
    """The `time` at which the reply came, and the seconds of `delay` there and back."""

    time: datetime
    delay: float
    stratum: int


class TimeQuestion(Question[Reading]):
    """Its transmit timestamp is random, so only one who has seen the request can answer it."""

    changes = False

    def __init__(self, clock: IReactorTime) -> None:
        self._clock = clock
        self._nonce = 0
        self._sent = 0.0

    def frame(self, ident: int) -> bytes:
        self._nonce = secrets.randbits(64) | 1
        self._sent = self._clock.seconds()
        return Packet(transmit=self._nonce).encode()

    def is_answered_by(self, data: bytes) -> bool:
        return len(data) >= SIZE and Packet.decode(data).originate == self._nonce

    def read_reply(self, frame: bytes) -> Reading:
        reply = Packet.decode(frame)
        if reply.mode != SERVER or reply.version not in VERSIONS:
            raise FieldError(f"it has mode {reply.mode} and version {reply.version}")
        if reply.stratum == 0 and reply.source.isalpha():
            raise RequestRejected(f"The time server refused: {reply.source.decode()}.", 0)
        if reply.leap == UNSYNCHRONIZED or not 1 <= reply.stratum <= 15:
            raise RequestRejected("The time server's own clock is not set.", reply.stratum)
        if not reply.transmit:
            raise FieldError("it has no time in it")
        left, elapsed = from_timestamp(reply.transmit), self._clock.seconds() - self._sent
        held = left - from_timestamp(reply.receive or reply.transmit)
        if not -_SLACK <= held <= elapsed + _SLACK:
            raise FieldError("its two timestamps contradict each other")
        delay = max(elapsed - max(held, 0), 0)
        return Reading(datetime.fromtimestamp(left + delay / 2, UTC), delay, reply.stratum)


class SNTPClientProtocol(AskingProtocol):
    """One UDP port. A datagram that does not answer the waiting request is ignored."""

    max_frame = MAX_DATAGRAM

    def __init__(self, queue: RequestQueue, options: Options, *, owns_queue: bool = True) -> None:
        super().__init__(queue, owns_queue=owns_queue)

    def read_time(self) -> Deferred[Reading]:
        return self.queue.ask(TimeQuestion(self.queue.clock))

    def frame_size(self, seen: bytes) -> int | None:
        return len(seen)

    def is_unasked(self, seen: bytes) -> bool:
        question = self.queue.awaited
        return not (isinstance(question, TimeQuestion) and question.is_answered_by(seen))


class SNTPClientFactory(ClientFactory):
    protocol = SNTPClientProtocol
