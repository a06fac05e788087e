"""Messages that have arrived and that the application has not taken yet."""

from collections import deque
from collections.abc import Callable

from attrs import frozen
from twisted.internet.defer import Deferred, fail, succeed

from plcproto.errors import PLCError

FULL_AT = 256


@frozen
class Delivery:
    """A message, and what tells its sender how it fared.

    Attributes:
        taken: Call it once the application has the message safe.
        refused: Call it instead if the application failed, so that the sender hears of it.
    """

    message: bytes
    taken: Callable[[], object] = lambda: None
    refused: Callable[[], object] = lambda: None


class Inbox:
    """Hands deliveries out in order. It outlives connections, so nothing that came is lost."""

    def __init__(self) -> None:
        self._deliveries: deque[Delivery] = deque()
        self._takers: deque[Deferred[Delivery]] = deque()
        self._when_room: list[Callable[[], object]] = []
        self._closed: PLCError | None = None

    @property
    def is_full(self) -> bool:
        """Whether connections should stop reading. `put` still takes what they have read."""
        return len(self._deliveries) >= FULL_AT

    def when_room(self, resume: Callable[[], object]) -> None:
        self._when_room.append(resume)

    def put(self, delivery: Delivery) -> None:
        if self._takers:
            self._takers.popleft().callback(delivery)
        else:
            self._deliveries.append(delivery)

    def take(self) -> Deferred[Delivery]:
        if self._deliveries:
            delivery = self._deliveries.popleft()
            while self._when_room and len(self._deliveries) < FULL_AT // 2:
                self._when_room.pop()()
            return succeed(delivery)
        if self._closed is not None:
            return fail(self._closed._reworded(str(self._closed)))
        taker: Deferred[Delivery] = Deferred(self._takers.remove)
        self._takers.append(taker)
        return taker

    def close(self, error: PLCError) -> None:
        self._closed = error
        while self._takers:
            self._takers.popleft().errback(error._reworded(str(error)))
