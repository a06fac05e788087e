"""The client for plain programs: each call returns its result. No reactor, and no thread.

with blocking.connect("slmp://127.0.0.1:5010") as plc:
    print(plc.read("D100"))
"""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, Self

from plcproto.blocking.loop import Loop
from plcproto.client.subscriptions import Changes, Update, next_tick
from plcproto.errors import PLCError
from plcproto.registry import make_client
from plcproto.tags import Value

__all__ = ["Client", "connect"]


class Client:
    """`plcproto.Client`, with results in place of Deferreds. Threads may share one.

    Made by `connect`.
    """

    def __init__(self, url: str) -> None:
        loop = Loop()
        self._client = make_client(url, loop)
        self._run = loop.run

    def __repr__(self) -> str:
        return repr(self._client)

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
        return self._client._link.closed

    def _open(self) -> Self:
        self._run(self._client._open)
        return self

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


def connect(url: str) -> Client:
    """Connect to the PLC at `url`, or raise. From then on each call reconnects if it must."""
    return Client(url)._open()
