"""Doing something on an interval, or when a bit rises."""

from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from twisted.application.service import Service
from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.task import LoopingCall
from twisted.logger import Logger
from twisted.python.failure import Failure

from plcproto.errors import OptionError, PLCError
from plcproto.handles import Handle
from plcproto.simulator import Memory

T = TypeVar("T")

MAX_BACKLOG = 1024

log = Logger()


def check_bit(name: str, tag: str, memory: Memory) -> str:
    if not isinstance(memory[tag], bool):
        raise OptionError(f"{name} must be one bit, such as M0 or D0.1, not {tag!r}.")
    return tag


def on_clock_thread(clock: Any, function: Callable[..., object], *arguments: object) -> None:
    """For memory observers, which run in the thread of whoever wrote."""
    if hasattr(clock, "callFromThread"):
        clock.callFromThread(function, *arguments)
    else:
        function(*arguments)


class Trigger(Service, Generic[T]):
    """Calls `capture` at each tick or rise, and gives its result to `act`, one at a time.

    `act` may return a Deferred. Ticks that come meanwhile are skipped. Rises wait their turn, each
    with what was captured at its own moment. A failure is logged once, until a success ends it.

    Args:
        what: The job, for the log.
        capture: Returns None if there is nothing to do.
        every: Seconds between ticks.
        when: A bit of `memory`.
    """

    def __init__(
        self,
        what: str,
        capture: Callable[[], T | None],
        act: Callable[[T], object],
        *,
        clock: Any,
        memory: Memory,
        every: float | None = None,
        when: str | None = None,
    ) -> None:
        self._what = what
        self._capture = capture
        self._act = act
        self._clock = clock
        self._memory = memory
        self._every = every
        self._when = when and check_bit("when", when, memory)
        self._backlog: deque[T] = deque()
        self._handles: list[Handle] = []
        self._busy = False
        self._failing = False

    def startService(self) -> None:
        super().startService()
        if self._when:
            self._handles.append(self._memory.observe(self._when, self._changed))
        if self._every:
            ticks = LoopingCall(lambda: None if self._busy else self._add(self._captured()))
            ticks.clock = self._clock
            self._handles.append(Handle(ticks.stop))
            ticks.start(self._every, now=False)

    def stopService(self) -> None:
        super().stopService()
        self._backlog.clear()
        while self._handles:
            self._handles.pop().cancel()

    def _changed(self, values: dict[str, Any]) -> None:
        if all(values.values()):
            on_clock_thread(self._clock, self._add, self._captured())

    def _captured(self) -> T | None:
        try:
            return self._capture()
        except Exception:
            self._failed(Failure())
            return None

    def _add(self, item: T | None) -> None:
        if item is None or not self.running:
            return
        if len(self._backlog) >= MAX_BACKLOG:
            self._failed(Failure(PLCError(f"{MAX_BACKLOG} earlier rises are still waiting.")))
            return
        self._backlog.append(item)
        if not self._busy:
            self._busy = True
            Deferred.fromCoroutine(self._work())

    async def _work(self) -> None:
        while self._backlog:
            acting = maybeDeferred(self._act, self._backlog.popleft())
            await acting.addCallbacks(self._succeeded, self._failed)
        self._busy = False

    def _succeeded(self, _: object) -> None:
        if self._failing:
            log.info("{what} works again", what=self._what)
        self._failing = False

    def _failed(self, failure: Failure) -> None:
        if self.running and not self._failing:
            self._failing = True
            if failure.check(PLCError):
                log.warn("{what} failed: {error}", what=self._what, error=failure.value)
            else:
                log.failure("{what} failed", failure, what=self._what)
