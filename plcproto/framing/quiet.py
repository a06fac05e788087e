"""Waiting out late replies on a UDP port that cannot be left behind."""

from twisted.internet.interfaces import IDelayedCall

from plcproto.framing.queue import Channel, RequestQueue


class QuietWait:
    """Gives `channel` back to `queue` once a whole timeout has passed with no reply on it."""

    def __init__(self, queue: RequestQueue, channel: Channel) -> None:
        self._queue = queue
        self._channel = channel
        self._timer: IDelayedCall | None = None

    @property
    def active(self) -> bool:
        return self._timer is not None

    def restart(self) -> None:
        self.cancel()
        self._timer = self._queue.clock.callLater(self._queue.timeout, self._end)
        self._queue.be_patient(until=self._timer.getTime())

    def cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _end(self) -> None:
        self._timer = None
        self._queue.attach(self._channel)
