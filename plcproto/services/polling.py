"""``--connect``: reading a PLC on an interval, into a sink."""

from collections.abc import Sequence
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.logger import Logger

from plcproto.client import Client
from plcproto.errors import PLCError
from plcproto.services.records import make_record
from plcproto.services.sinks import open_sink

log = Logger()


class Poller(Service):
    """Makes a record of every cycle. It waits for a PLC that is down, at the start too."""

    def __init__(self, client: Client, source: str, tags: Sequence[str], every: float, to: str):
        self._client = client
        self._source = source
        self._tags, self._every = client._check_poll(tags, every)
        self._sink = open_sink(to)
        self._down = False

    def startService(self) -> None:
        super().startService()
        self._client._link.start()
        self._client._poll(self._tags, self._record, self._every)

    def stopService(self) -> Deferred[None]:
        super().stopService()
        return self._client.close().addCallback(lambda _: self._sink.close())

    def _record(self, reading: dict[str, Any] | PLCError) -> None:
        down = isinstance(reading, PLCError)
        if down and not self._down:
            log.warn("{source} cannot be read: {error}", source=self._source, error=reading)
        elif self._down and not down:
            log.info("{source} is back", source=self._source)
        self._down = down
        self._sink.send(make_record(self._client._clock.seconds(), self._source, reading))
