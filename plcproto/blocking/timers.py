"""The blocking client's timers. Twisted's own class would bring a reactor's imports with it."""

from collections.abc import Callable
from time import monotonic

from twisted.internet.error import AlreadyCalled
from twisted.internet.interfaces import IDelayedCall
from zope.interface import implementer


@implementer(IDelayedCall)
class Timer:
    def __init__(self, timers: "Timers", seconds: float, function: Callable[[], object]) -> None:
        self.function = function
        self._timers = timers
        timers.set(self, monotonic() + seconds)

    def getTime(self) -> float:
        return self._timers.due.get(self, 0.0)

    def active(self) -> bool:
        return self in self._timers.due

    def cancel(self) -> None:
        if self._timers.due.pop(self, None) is None:
            raise AlreadyCalled

    def reset(self, secondsFromNow: float) -> None:
        self.cancel()
        self._timers.set(self, monotonic() + secondsFromNow)

    def delay(self, secondsLater: float) -> None:
        self.reset(self.getTime() + secondsLater - monotonic())


class Timers:
    """The few timers of one client. None is due before `soonest`."""

    def __init__(self) -> None:
        self.due: dict[Timer, float] = {}
        self.soonest = float("inf")

    def set(self, timer: Timer, time: float) -> None:
        self.due[timer] = time
        self.soonest = min(self.soonest, time)

    def run(self) -> None:
        while self.soonest <= monotonic():
            self.soonest = min(self.due.values(), default=float("inf"))
            if self.soonest <= monotonic():
                timer = min(self.due, key=self.due.__getitem__)
                del self.due[timer]
                timer.function()
