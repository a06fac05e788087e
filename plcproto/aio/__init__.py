"""The client for asyncio programs. It runs on the current loop, with no reactor.

async with aio.connect("slmp://127.0.0.1:5010") as plc:
    print(await plc.read("D100"))
"""

import asyncio
import inspect
from collections.abc import AsyncIterator, Awaitable, Callable, Generator, Iterable, Mapping
from typing import Any, Self, TypeVar

from twisted.internet.defer import Deferred

from plcproto.aio.network import AsyncioNetwork
from plcproto.client.subscriptions import Changes, Subscription, Update, next_tick
from plcproto.errors import PLCError
from plcproto.registry import make_client
from plcproto.tags import Value

__all__ = ["Client", "connect"]

T = TypeVar("T")


class Client:
    """`plcproto.Client`, with coroutines in place of Deferreds."""

    def __init__(self, url: str) -> None:
        self._loop = asyncio.get_running_loop()
        self._client = make_client(url, AsyncioNetwork(self._loop))
        self._closed = False

    def __repr__(self) -> str:
        return repr(self._client)

    async def read(self, tag: str) -> Value:
        return await self._wait(self._client.read(tag))

    async def read_many(self, tags: Iterable[str]) -> dict[str, Value]:
        return await self._wait(self._client.read_many(tags))

    async def write(self, tag: str, value: Value) -> None:
        await self._wait(self._client.write(tag, value))

    async def write_many(self, values: Mapping[str, Value]) -> None:
        await self._wait(self._client.write_many(values))

    def subscribe(
        self, tags: Iterable[str], on_change: Callable[[Update], object], every: float = 1.0
    ) -> Subscription:
        """If `on_change` is a coroutine function, the next poll waits for it."""

        def notify(update: Update) -> object:
            result = on_change(update)
            if inspect.isawaitable(result):
                return Deferred.fromFuture(asyncio.ensure_future(result))
            return None

        return self._client.subscribe(tags, notify, every)

    def watch(self, tags: Iterable[str], every: float = 1.0) -> AsyncIterator[Update]:
        """What `subscribe` reports, for ``async for``, until the client is closed."""
        return self._watch(*self._client._check_poll(tags, every))

    async def info(self) -> dict[str, str]:
        return await self._wait(self._client.info())

    async def control(self, action: str) -> Any:
        return await self._wait(self._client.control(action))

    async def close(self) -> None:
        self._closed = True
        await self._wait(self._client.close())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def __getattr__(self, name: str) -> Callable[..., Awaitable[Any]]:
        if name.startswith("_"):
            raise AttributeError(name)
        command = getattr(self._client, name)

        async def call(*args: object, **kwargs: object) -> Any:
            return await self._wait(command(*args, **kwargs))

        return call

    async def _wait(self, deferred: Deferred[T]) -> T:
        try:
            return await deferred.asFuture(self._loop)
        except asyncio.CancelledError:
            deferred.cancel()
            raise

    async def _watch(self, tags: tuple[str, ...], every: float) -> AsyncIterator[Update]:
        changes, start = Changes(), self._loop.time()
        while not self._closed:
            try:
                update = changes.update(await self.read_many(tags))
            except PLCError as error:
                update = changes.update(error)
            if update is not None and not self._closed:
                yield update
            await asyncio.sleep(next_tick(start, every, self._loop.time()))


class _Connecting:
    def __init__(self, url: str) -> None:
        self._url = url

    def __await__(self) -> Generator[Any, None, Client]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> Client:
        self._client = client = Client(self._url)
        try:
            await client._wait(client._client._open())
        except asyncio.CancelledError:
            client._client.close()  # It may have connected in the same turn of the loop.
            raise
        return client

    async def __aexit__(self, *exception: object) -> None:
        await self._client.close()


def connect(url: str) -> _Connecting:
    """Connect to the PLC at `url`. Await the result, or use it in ``async with``."""
    return _Connecting(url)
