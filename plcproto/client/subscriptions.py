"""Following tags by polling them."""

from collections.abc import Callable, Mapping
from itertools import repeat
from typing import Any

from twisted.internet.defer import CancelledError, Deferred, maybeDeferred
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from twisted.python.failure import Failure

from plcproto.errors import PLCError
from plcproto.tags import Value

log = Logger()


class Update(dict[str, Value]):
    """``{tag: value}`` for the tags that changed: all of them at first, and after an outage.

    Attributes:
        error: Why the tags cannot be read, when that is the news. The dict is then empty.
        current: Every tag's value, changed or not. Empty during an outage.
    """

    def __init__(
        self, changed: Mapping[str, Value], current: Mapping[str, Value], error: PLCError | None
    ) -> None:
        super().__init__(changed)
        self.current = dict(current)
        self.error = error

    def __repr__(self) -> str:
        return f"Update(error={self.error!r})" if self.error else super().__repr__()


class Changes:
    """Turns a series of readings into news."""

    def __init__(self) -> None:
        self._last: dict[str, Value] = {}
        self._out = False

    def update(self, reading: Mapping[str, Value] | PLCError) -> Update | None:
        if isinstance(reading, PLCError):
            is_news, self._out, self._last = not self._out, True, {}
            return Update({}, {}, reading) if is_news else None
        last = self._last
        changed = {tag: now for tag, now in reading.items() if not is_same(now, last.get(tag))}
        self._out = False
        # The lists go to the caller, who may change them.
        last.update({tag: now[:] if type(now) is list else now for tag, now in changed.items()})
        return Update(changed, reading, None) if changed else None


def is_same(one: Value, other: Value, band: float = 0) -> bool:
    """Whether a value has not changed: a number, by no more than `band`."""
    if one == other:
        return True
    if type(one) is list and type(other) is list:
        return len(one) == len(other) and all(map(is_same, one, other, repeat(band)))
    if type(one) in (int, float) and type(other) is type(one) and abs(one - other) <= band:
        return True
    return bool(one != one and other != other)  # NaN does not equal itself, yet has not changed.


def next_tick(start: float, every: float, now: float) -> float:
    """Seconds until the next point of the grid that began at `start`: no drift, no catching up."""
    wait = every - (now - start) % every
    return wait if wait > every * 1e-6 else every


class Subscription:
    """Polls until cancelled. A cycle that overruns makes it skip the ticks that were missed.

    Attributes:
        overruns: How many ticks it has skipped.
    """

    def __init__(
        self,
        read: Callable[[], Deferred[Any]],
        on_reading: Callable[[dict[str, Value] | PLCError], object],
        every: float,
        clock: IReactorTime,
        on_cancel: Callable[["Subscription"], object],
        delay: float = 0,
    ) -> None:
        self.overruns = 0
        self._read = read
        self._on_reading = on_reading
        self._every = every
        self._clock = clock
        self._on_cancel = on_cancel
        self._start = clock.seconds() + delay
        self._tick = 0
        self._active = True
        # The first poll waits for the loop, so that the caller holds this handle before any news.
        self._waiting: Any = clock.callLater(delay, self._poll)

    def cancel(self) -> None:
        """Stop. No callback comes after this."""
        if self._active:
            self._active = False
            if self._waiting is not None:
                self._waiting.cancel()
            self._on_cancel(self)

    def _poll(self) -> None:
        self._waiting = reading = self._read()
        reading.addBoth(self._report).addBoth(self._wait)

    def _report(self, reading: Any) -> object:
        self._waiting = None
        if isinstance(reading, Failure):
            reading.trap(PLCError)
            reading = reading.value
        if not self._active:
            return None
        result = self._on_reading(reading)
        return None if result is None else maybeDeferred(lambda: result)

    def _wait(self, result: object) -> None:
        if isinstance(result, Failure) and (self._active or not result.check(CancelledError)):
            log.failure("A subscriber failed", result)
        if self._active:
            now = self._clock.seconds()
            delay = next_tick(self._start, self._every, now)
            tick = round((now + delay - self._start) / self._every)
            self.overruns += max(0, tick - self._tick - 1)
            self._tick = tick
            self._waiting = self._clock.callLater(delay, self._poll)
