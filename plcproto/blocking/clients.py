"""The blocking twins of the clients: the same methods, with results in place of Deferreds."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

from twisted.internet.defer import succeed

from plcproto.blocking.loop import Loop
from plcproto.client import client, messages
from plcproto.client.messages import FOREVER, check_handler
from plcproto.client.subscriptions import Changes, Update, next_tick
from plcproto.errors import PLCError
from plcproto.tags import Value


class BaseClient:
    """Made by `connect`. Threads may share one."""

    def __init__(self, client: Any, loop: Loop) -> None:
        self._client = client
        self._run = loop.run

    def __repr__(self) -> str:
        return repr(self._client)

    def close(self) -> None:
        self._run(self._client.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_") or name == "subscribe":
            raise AttributeError(f"the blocking client has no {name!r}; for subscribe, see watch")
        command = getattr(self._client, name)
        return lambda *args, **kwargs: self._run(partial(command, *args, **kwargs))

    @property
    def _closed(self) -> bool:
        return bool(self._client._link.closed)

    def _open(self) -> Self:
        self._run(self._client._open)
        return self


class Client(BaseClient):
    """Reads and writes a PLC by tag."""

    _client: client.Client

    def read(self, tag: str) -> Value:
        return self._run(self._client.read, tag)

    def read_many(self, tags: Iterable[str]) -> dict[str, Value]:
        return self._run(self._client.read_many, tags)

    def write(self, tag: str, value: Value) -> None:
        self._run(self._client.write, tag, value)

    def write_many(self, values: Mapping[str, Value]) -> None:
        self._run(self._client.write_many, values)

    def watch(self, tags: Iterable[str], every: float = 1.0) -> Iterator[Update]:
        """Each change and each outage, as `subscribe` reports them, until the client is closed."""
        return self._watch(*self._client._check_poll(tags, every))

    def info(self) -> dict[str, str]:
        return self._run(self._client.info)

    def control(self, action: str) -> Any:
        return self._run(self._client.control, action)

    def on_demand(self, handler: Callable[[bytes], object], timeout: float = FOREVER) -> None:
        """Give `handler` the data of each SLMP on-demand frame, until it closes the client.

        This raises what `handler` raises, or `RequestTimeout` if none comes for `timeout` seconds.
        """
        check_handler(handler)
        while not self._closed:
            handler(self._run(self._client.receive_on_demand, timeout))

    def _watch(self, tags: tuple[str, ...], every: float) -> Iterator[Update]:
        changes, start = Changes(), time.monotonic()
        while not self._closed:
            try:
                update = changes.update(self.read_many(tags))
            except PLCError as error:
                update = changes.update(error)
            if update is not None and not self._closed:
                yield update
            time.sleep(next_tick(start, every, time.monotonic()))


class MessageClient(BaseClient):
    """Sends and receives messages. It reads from the line only while one of its calls waits."""

    _client: messages.MessageClient

    def send(self, message: bytes | Sequence[int]) -> None:
        self._run(self._client.send, message)

    def receive(self, timeout: float | None = None) -> bytes:
        return self._run(self._client.receive, timeout)

    def on_message(self, handler: Callable[[bytes], object], timeout: float = FOREVER) -> None:
        """Give `handler` each message in turn, and acknowledge it when `handler` returns.

        This returns when `handler` has closed the client. It raises what `handler` raises, or
        `RequestTimeout` if no message comes for `timeout` seconds.
        """
        check_handler(handler)
        while not self._closed:
            self._in_hand = delivery = self._run(self._client._take, timeout)
            try:
                handler(delivery.message)
            except BaseException:
                self._settle(taken=False)
                raise
            self._settle(taken=True)

    def close(self) -> None:
        self._settle(taken=True)  # A handler that closes has had its message.
        super().close()

    def _settle(self, *, taken: bool) -> None:
        if delivery := vars(self).pop("_in_hand", None):
            self._run(lambda: succeed(delivery.settle(taken=taken)))
