"""The client for protocols that carry the PLC program's own messages, and not devices."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from twisted.internet.defer import CancelledError, Deferred, maybeDeferred
from twisted.internet.interfaces import IReactorTime, IStreamClientEndpoint
from twisted.logger import Logger

from plcproto.client.base import BaseClient
from plcproto.client.driver import deferred
from plcproto.client.factory import ClientFactory
from plcproto.client.inbox import Delivery, Inbox
from plcproto.client.network import Network
from plcproto.client.urls import URL
from plcproto.errors import ConnectionFailed, RequestTimeout, TagError
from plcproto.framing.questions import Question
from plcproto.handles import Handle
from plcproto.interfaces import IProtocolFamily
from plcproto.settings import parse_setting, seconds
from plcproto.tags.arguments import pack_values

log = Logger()

FOREVER = float("inf")


def message_bytes(message: bytes | Sequence[int]) -> bytes:
    """A message is bytes, or a list of words, each of which goes low byte first."""
    if isinstance(message, bytes | bytearray | memoryview):
        return bytes(message)
    if isinstance(message, str):
        raise TagError("A message is bytes or a list of words; encode the text first.")
    return pack_values("The message", message, 16)


class MessageFactory(ClientFactory):
    """Its protocols put what they receive into `inbox`."""

    def __init__(self, *, clock: IReactorTime | None = None, **options: object) -> None:
        super().__init__(clock=clock, **options)
        self.inbox = Inbox()

    def question(self, message: bytes) -> Question[None]:
        """What sends `message`. Raises `TagError` if it does not fit."""
        raise TagError("This protocol sends no messages.")


class Receiving:
    """``receive`` and ``on_message``, over an inbox."""

    def __init__(self, inbox: Inbox, clock: IReactorTime, timeout: float) -> None:
        self._inbox = inbox
        self._clock = clock
        self._timeout = timeout

    @deferred
    async def receive(self, timeout: float | None = None) -> bytes:
        """The next message. It waits for the URL's timeout or this one, which may be infinite."""
        delivery = await self._take(timeout)
        delivery.taken()
        return delivery.message

    def on_message(self, handler: Callable[[bytes], object]) -> Handle:
        """Give `handler` each message in turn, until the result is cancelled.

        A message counts as taken when `handler` returns or, if it returns a Deferred or is a
        coroutine function, when that ends. If it fails, the message is not acknowledged.
        """
        waiting: list[Deferred[Any]] = []

        async def deliver() -> None:
            while handle.active:
                waiting[:] = [self._inbox.take()]
                try:
                    delivery = await waiting[0]
                except (CancelledError, ConnectionFailed):
                    return
                waiting.clear()
                try:
                    await maybeDeferred(handler, delivery.message)
                except Exception:
                    log.failure("A message handler failed")
                    delivery.refused()
                else:
                    delivery.taken()

        handle = Handle(lambda: waiting.pop().cancel() if waiting else None)
        Deferred.fromCoroutine(deliver())
        return handle

    def _take(self, timeout: float | None) -> Deferred[Delivery]:
        timeout = self._timeout if timeout is None else timeout
        if timeout == FOREVER:
            return self._inbox.take()
        limit = parse_setting("timeout", timeout, seconds)

        def give_up(result: object, _: float) -> NoReturn:
            raise RequestTimeout(f"No message came within {limit:g} s.")

        return self._inbox.take().addTimeout(limit, self._clock, give_up)


class MessageClient(BaseClient, Receiving):
    """Sends and receives messages, and reconnects by itself. Made by `plcproto.connect`."""

    kind = "MessageClient"
    _factory: MessageFactory

    def __init__(
        self,
        family: IProtocolFamily,
        url: URL,
        network: Network,
        endpoint: IStreamClientEndpoint | None = None,
    ) -> None:
        BaseClient.__init__(self, family, url, network, endpoint)
        Receiving.__init__(self, self._factory.inbox, self._clock, self._options.timeout)

    @deferred
    async def send(self, message: bytes | Sequence[int]) -> None:
        """Send one message, and wait for its acknowledgement if the protocol has one."""
        await self._link.queue.ask(self._factory.question(message_bytes(message)))

    def close(self) -> Deferred[None]:
        closing = super().close()
        self._inbox.close(
            ConnectionFailed(f"The client for {self._link.queue.peer} has been closed.")
        )
        return closing
